"""``[advice]`` in a config, where the traffic may be in files."""

from msgspec.structs import replace

from drivers.files.traffic import read_traffic
from fusion.errors import InputError
from fusion.flags.advice.traffic import Traffic
from fusion.settings import AdviceSettings, TrackPoint
from hil.config.toml_file import ConfigFile, Text


class AdviceConfig(AdviceSettings, frozen=True, kw_only=True):
    """``[advice]``"""

    traffic: Text | tuple[Text, ...] = ()


def load_advice(file: ConfigFile, config: AdviceConfig) -> AdviceConfig:
    """Check the section, and add the files that it names to ``tracks``."""
    names = (config.traffic,) if isinstance(config.traffic, str) else config.traffic
    paths = tuple(str(file.locate(name)) for name in names)
    tracks: list[TrackPoint] = list(config.tracks)
    for number, path in enumerate(paths, start=1):
        points = read_traffic(path, config.traffic_horizontal_m, config.traffic_vertical_m)
        # Two files may use one name for two aircraft.
        taken = {point[0] for point in tracks}
        tracks += [(f"{p[0]} ({number})" if p[0] in taken else p[0], *p[1:]) for p in points]
    config = replace(config, traffic=paths, tracks=tuple(tracks))
    try:
        Traffic(config)
    except InputError as error:
        key = "advice.traffic" if paths else "advice.tracks"
        raise file.error(key, f"is wrong: {error}") from None
    return config


def as_written(config: AdviceConfig) -> AdviceConfig:
    """Take the files' points out again, for a recording, which holds the files themselves."""
    bounds_m = config.traffic_horizontal_m, config.traffic_vertical_m
    count = sum(len(read_traffic(path, *bounds_m)) for path in config.traffic)
    return replace(config, tracks=config.tracks[: len(config.tracks) - count])
