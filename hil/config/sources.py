"""From the ``source`` keys of a config to the distinct files and ports that they name."""

import dataclasses
import os
import re
import stat
from dataclasses import dataclass
from typing import Any

from drivers.ntrip import Mount, is_ntrip, without_password
from drivers.ports import is_device, is_tcp, tcp_address
from drivers.zmq_port import is_zmq
from fusion.errors import InputError
from hil.config.keys import DEFAULT_BAUD, RigConfig, sensors_of
from hil.config.toml_file import ConfigFile, suggestion

CORRECTIONS = "corrections"
"""The name of the corrections' source, which no sensor shares."""
_BASE = "the base's observations: a file, a device, tcp://host:port or an NTRIP address"
_SOURCE_NEEDED = {"dgnss": _BASE, "rtk": _BASE, "gbas": "the station's file or zmq://host:port"}


@dataclass(frozen=True, slots=True)
class Source:
    """One byte stream: a file or port, and the sections that read it."""

    address: str
    sensors: tuple[str, ...]
    baud: int
    is_port: bool
    secret: str | None = dataclasses.field(default=None, repr=False)
    """The address with its password, which ``address`` masks. Only for opening the port."""

    @property
    def name(self) -> str:
        """Such as ``gnss`` or ``imu+baro``."""
        return "+".join(self.sensors)

    @property
    def line_baud(self) -> int | None:
        return None if is_tcp(self.address) else self.baud


def sensor_sources(file: ConfigFile, config: RigConfig) -> tuple[Source, ...]:
    """Group the sections by the file or port that they name."""
    groups: dict[str, dict[str, Any]] = {}
    for sensor, section in {"gnss": config.gnss, **sensors_of(config)}.items():
        name = section.source
        place = name if "://" in name else os.path.realpath(file.locate(name))
        groups.setdefault(place, {})[sensor] = section
    sources = []
    for group in groups.values():
        sensors = tuple(group)
        bauds = {section.baud for section in group.values() if section.baud}
        if len(bauds) > 1:
            one, *_, other = (sensor for sensor in sensors if group[sensor].baud)
            problem = f"differs from {one}.baud on the same port; give one rate"
            raise file.error(f"{other}.baud", problem)
        key, name = f"{sensors[0]}.source", group[sensors[0]].source
        if is_ntrip(name):
            sources.append(caster_source(file, key, name, sensors))
            continue
        address, is_port = port_or_file(file, key, name, has_baud=bool(bauds))
        sources.append(Source(address, sensors, max(bauds, default=DEFAULT_BAUD), is_port))
    return tuple(sources)


def corrections_source(
    file: ConfigFile, config: RigConfig, others: tuple[Source, ...]
) -> tuple[Source, ...]:
    """Give none for a method that takes none, so that one config serves to compare them."""
    section, key = config.corrections, "corrections.source"
    method, name = section.method, section.source
    if method == "ppp" and not section.products:
        problem = 'is missing; method "ppp" needs a list of SP3, clock and ANTEX files'
        raise file.error("corrections.products", problem)
    if name is None and method in _SOURCE_NEEDED:
        raise file.error(key, f'is missing; method "{method}" needs {_SOURCE_NEEDED[method]}')
    if name is None or method not in (*_SOURCE_NEEDED, "sbas"):
        return ()
    if is_ntrip(name):
        return (caster_source(file, key, name, (CORRECTIONS,)),)
    if is_zmq(name):
        if method != "gbas":
            raise file.error(key, f'is a GBAS ground station\'s, but the method is "{method}"')
        try:
            tcp_address(name)
        except InputError:
            raise file.error(key, f'cannot be "{name}"; give zmq://host:port') from None
        return (Source(name, (CORRECTIONS,), DEFAULT_BAUD, is_port=True),)
    address, is_port = port_or_file(file, key, name, has_baud=bool(section.baud))
    for other in others:
        if os.path.realpath(address) == os.path.realpath(other.address):
            if method == "sbas" and "gnss" in other.sensors:
                return ()
            if is_port:
                raise file.error(key, f"is the port of {other.sensors[0]}.source; give its own")
    return (Source(address, (CORRECTIONS,), section.baud or DEFAULT_BAUD, is_port),)


def caster_source(file: ConfigFile, key: str, name: str, sensors: tuple[str, ...]) -> Source:
    try:
        Mount.parse(name)
    except InputError as error:
        raise file.error(key, f"is wrong: {error}") from None
    return Source(without_password(name), sensors, DEFAULT_BAUD, is_port=True, secret=name)


def port_or_file(file: ConfigFile, key: str, name: str, has_baud: bool) -> tuple[str, bool]:
    if is_tcp(name):
        try:
            tcp_address(name)
        except InputError as error:
            raise file.error(key, f"is wrong: {error}") from error
        return name, True
    if "://" in name:
        raise file.error(key, f'cannot be "{name}"; give a file, a device or tcp://host:port')
    path = file.locate(name)
    if re.fullmatch(r"[^/\\]+:.*@[^/@]+/[^/]+", name) and not os.path.exists(path):
        raise file.error(key, "looks like a caster's login and address; start it with ntrip://")
    # A baud rate marks a path that is not there as a port yet to be plugged in.
    if is_device(str(path)) or (has_baud and not os.path.exists(path)):
        return str(path), True
    return existing_file(file, key, name), False


def existing_file(file: ConfigFile, key: str, name: str) -> str:
    path = file.locate(name)
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        hint = suggestion(path.name, (near.name for near in path.parent.glob("*")))
        problem = f"names {path}, which does not exist{hint}; relative paths start at the config"
        raise file.error(key, problem) from None
    except OSError as error:
        raise file.error(key, f"names {path}, which cannot be read: {error.strerror}") from error
    if stat.S_ISDIR(mode):
        raise file.error(key, f"names the folder {path}; give a file in it")
    return str(path)
