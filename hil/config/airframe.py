"""``[airframe]`` in a config, where the obscuration table may be a file."""

from typing import TypeAlias

from msgspec.structs import replace

from drivers.files.obscuration import read_obscuration
from fusion.errors import InputError
from fusion.prediction.airframe import Obscuration
from fusion.settings import AirframeSettings
from hil.config.toml_file import ConfigFile, Text

_Rows: TypeAlias = tuple[tuple[float, float], ...]


class AirframeConfig(AirframeSettings, frozen=True, kw_only=True):
    """``[airframe]``"""

    obscuration: Text | tuple[Text, ...] | None = None


def load_airframe(file: ConfigFile, config: AirframeConfig) -> AirframeConfig:
    """Check the section, and read the file that it names into ``obscuration_deg``."""
    key, names = "airframe.obscuration", config.obscuration or ()
    paths = tuple(
        str(file.locate(name)) for name in ((names,) if isinstance(names, str) else names)
    )
    if len(paths) > 1:
        raise file.error(key, "names several files; give one")
    rows = obscuration_rows(file, key, paths[0] if paths else None, config.obscuration_deg)
    return replace(config, obscuration=paths or None, obscuration_deg=rows)


def obscuration_rows(file: ConfigFile, key: str, path: str | None, inline_deg: _Rows) -> _Rows:
    """Give the checked table: from the file under ``key``, or as written under ``key``_deg."""
    rows_deg = read_obscuration(path) if path else inline_deg
    if inline_deg not in ((), rows_deg):  # A recording's config holds both, and they agree.
        raise file.error(key, f"differs from {key}_deg; give one, or set {key}_deg=[]")
    try:
        Obscuration.from_settings(AirframeSettings(obscuration_deg=rows_deg))
    except InputError as error:
        raise file.error(key if path else f"{key}_deg", f"is wrong: {error}") from None
    return rows_deg
