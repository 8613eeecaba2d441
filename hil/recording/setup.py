"""A rig into a recording's attachments, and back: its config, its ports and its files."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from drivers.detect import ROLE_OF
from fusion.errors import InputError
from fusion.sensors import SENSORS
from hil.config import CORRECTIONS, Rig, Source
from hil.config.advice import as_written
from hil.config.keys import RigConfig
from hil.config.rig import FILE_KEYS, rig_from
from hil.config.toml_file import ConfigFile, all_keys, without_unset
from hil.recording.layout import CONFIG, FILES, PORTS, WARM_START


class _Port(msgspec.Struct):
    name: str
    sensors: tuple[str, ...]
    address: str
    baud: int


def attachments(rig: Rig, warm_start: bytes | None) -> list[tuple[str, str, bytes]]:
    """Give the name, media type and content of all that a replay needs beside the raw bytes."""
    ports = [_Port(each.name, each.sensors, each.address, each.baud) for each in rig.sources]
    settings = msgspec.structs.replace(rig.settings, advice=as_written(rig.settings.advice))
    config = tomli_w.dumps(without_unset(msgspec.to_builtins(settings)))
    held = [
        (CONFIG, "application/toml", config.encode(errors="replace")),
        (PORTS, "application/json", msgspec.json.encode(ports)),
    ]
    if warm_start:
        held.append((WARM_START, "application/json", warm_start))
    for key, paths in rig.files.items():
        if key == "baro.weather":  # It may be gigabytes; the parts in use are recorded instead.
            continue
        for number, path in enumerate(map(Path, paths), start=1):
            try:
                content = path.read_bytes()
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}") from error
            held.append((f"{FILES}{key}/{number}/{path.name}", "application/octet-stream", content))
    return held


def restore(
    path: Path, held: dict[str, bytes], overrides: Sequence[str], folder: Path
) -> tuple[Rig, list[str]]:
    """Give the recorded rig, its files unpacked in ``folder``, and the keys not known today."""
    try:
        tables = tomllib.loads(held[CONFIG].decode())
        ports = msgspec.json.decode(held[PORTS], type=list[_Port])
    except (KeyError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: is cut or damaged before the end of its config") from error
    if not _fit_together(tables, ports):
        raise InputError(f"{path}: has a config and ports that `navfuse run` did not write")
    # Where a flight published is no business of the computer that replays it.
    tables.pop("output", None)
    tables.get("baro", {}).pop("weather", None)
    unknown = _drop_unknown(tables, "", set(all_keys(RigConfig)))
    for key in FILE_KEYS:
        section, name = key.split(".")
        if given := tables.get(section, {}).get(name):
            count = 1 if isinstance(given, str) else len(given)
            paths = [_unpack(path, held, key, number + 1, folder) for number in range(count)]
            tables[section][name] = paths[0] if isinstance(given, str) else paths
    for override in overrides:
        if re.match(rf"\s*(gnss|{'|'.join(SENSORS)})\.(source|baud)\s*=", override):
            raise InputError(f"--set {override}: the ports of a recording cannot be changed")
        if re.match(r"(?i)\s*corrections\.source\s*=", override):
            ports = [port for port in ports if port.name != CORRECTIONS]
            for name in ("baud", "format"):
                tables.get(CORRECTIONS, {}).pop(name, None)
    sources = tuple(Source(port.address, port.sensors, port.baud, True) for port in ports)
    rig = rig_from(ConfigFile(path, overrides, tables), sources)
    if rig.corrections and rig.corrections.is_port and rig.corrections not in sources:
        raise InputError(f"{path}: corrections.source must be a file to serve a recording")
    return rig, unknown


def _fit_together(tables: dict[str, Any], ports: list[_Port]) -> bool:
    sensors = {sensor for port in ports for sensor in port.sensors}
    if "gnss" not in sensors or not sensors <= ROLE_OF.keys() & tables.keys():
        return False
    keys = [key.split(".") for key in FILE_KEYS]
    return all(port.sensors for port in ports) and all(
        isinstance(table := tables.get(section, {}), dict)
        and isinstance(table.get(name, ""), str | list)
        for section, name in keys
    )


def _unpack(path: Path, held: dict[str, bytes], key: str, number: int, folder: Path) -> str:
    prefix = f"{FILES}{key}/{number}/"
    name = next((name for name in held if name.startswith(prefix)), None)
    if name is None:
        raise InputError(f"{path}: is cut or damaged before the end of its copy of {key}")
    copy = folder / f"{key}-{number}-{re.sub(r'[^-.0-9A-Za-z]', '_', name[len(prefix) :])[-100:]}"
    try:
        copy.write_bytes(held[name])
    except OSError as error:
        raise InputError(f"{copy}: cannot be written: {error.strerror}; set TMPDIR") from error
    return str(copy)


def _drop_unknown(table: dict[str, Any], prefix: str, known: set[str]) -> list[str]:
    dropped = []
    for name, value in list(table.items()):
        key = prefix + name
        if key not in known:
            dropped.append(key)
            del table[name]
        elif isinstance(value, dict) and any(other.startswith(f"{key}.") for other in known):
            dropped += _drop_unknown(value, f"{key}.", known)
    return dropped
