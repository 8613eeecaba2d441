"""A ground station's config: its settings, with the receivers' sources and the output."""

import datetime
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec import Meta, field

from drivers.detect import Role, formats_for
from drivers.ntrip import is_ntrip
from fusion.augmentation.gbas.ground_settings import GroundSettings, Position
from fusion.earth.vectors import norm
from fusion.settings import Section
from hil.config import Rig
from hil.config.keys import DEFAULT_BAUD, Baud, GnssConfig, RigConfig
from hil.config.sources import Source, caster_source, existing_file, port_or_file
from hil.config.toml_file import ConfigFile, Text

_ON_THE_EARTH_M = 6.34e6, 6.40e6


class ReceiverConfig(Section, frozen=True, kw_only=True):
    """``[receiver1]`` to ``[receiver4]``"""

    source: Text
    position_ecef_m: Position | None = None
    baud: Baud | None = None
    format: str = "auto"
    configure: bool = False


class SharedGnssConfig(Section, frozen=True, kw_only=True):
    """``[gnss]``"""

    navigation: tuple[Text, ...] = ()
    date: datetime.date | None = None
    max_wait_s: Annotated[float, Meta(ge=0, le=5)] = 0.4


class BroadcastConfig(Section, frozen=True, kw_only=True):
    """``[output]``"""

    endpoint: Text = "tcp://127.0.0.1:5557"
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.0


class GroundConfig(GroundSettings, frozen=True, kw_only=True):
    """The whole file. It serves as the station's settings as it is."""

    receiver1: ReceiverConfig
    receiver2: ReceiverConfig | None = None
    receiver3: ReceiverConfig | None = None
    receiver4: ReceiverConfig | None = None
    gnss: SharedGnssConfig = field(default_factory=SharedGnssConfig)
    output: BroadcastConfig = field(default_factory=BroadcastConfig)


@dataclass(frozen=True, slots=True)
class Ground:
    """A checked config. Each receiver is read as a rig's would be."""

    path: Path
    settings: GroundConfig
    rigs: tuple[Rig, ...]
    positions_ecef_m: tuple[Position | None, ...]

    @property
    def is_live(self) -> bool:
        return self.rigs[0].sources[0].is_port

    @property
    def inputs(self) -> list[str]:
        return [name for rig in self.rigs for name in rig.inputs]


def load_ground(path: str | Path, overrides: Iterable[str] = ()) -> Ground:
    """Read a station's TOML file. Each override is ``section.key=VALUE``, as for ``--set``."""
    file = ConfigFile(path, overrides)
    file.allow_one("gnss.navigation")
    config = file.convert(GroundConfig)
    if not re.fullmatch(r"tcp://.+:(\d{1,5}|\*)", config.output.endpoint):
        problem = f'cannot be "{config.output.endpoint}"; give tcp://address:port'
        raise file.error("output.endpoint", problem)
    _check_position(file, "station.reference_ecef_m", config.station.reference_ecef_m)
    navigation = tuple(
        existing_file(file, "gnss.navigation", name) for name in config.gnss.navigation
    )
    rigs: list[Rig] = []
    positions = []
    receivers = config.receiver1, config.receiver2, config.receiver3, config.receiver4
    for number, receiver in enumerate(receivers, start=1):
        if receiver is None:
            continue
        title = f"receiver{number}"
        if number > len(rigs) + 1:
            raise file.error(title, f"comes without receiver{len(rigs) + 1}; number them from 1")
        _check_position(file, f"{title}.position_ecef_m", receiver.position_ecef_m)
        source = _source(file, title, receiver, [rig.sources[0] for rig in rigs])
        section = GnssConfig(
            source=source.address,
            format=receiver.format,
            configure=receiver.configure,
            navigation=() if rigs else navigation,
            date=config.gnss.date,
        )
        rigs.append(Rig(file.path, RigConfig(gnss=section), (source,)))
        positions.append(receiver.position_ecef_m)
    return Ground(file.path, config, tuple(rigs), tuple(positions))


def _check_position(file: ConfigFile, key: str, position: Position | None) -> None:
    if position and not _ON_THE_EARTH_M[0] < norm(position) < _ON_THE_EARTH_M[1]:
        raise file.error(key, "is not on the earth; give ECEF x, y and z in metres")


def _source(file: ConfigFile, title: str, receiver: ReceiverConfig, others: list[Source]) -> Source:
    key, name = f"{title}.source", receiver.source
    if is_ntrip(name):
        source = caster_source(file, key, name, ("gnss",))
    else:
        address, is_port = port_or_file(file, key, name, has_baud=bool(receiver.baud))
        source = Source(address, ("gnss",), receiver.baud or DEFAULT_BAUD, is_port)
    for number, other in enumerate(others, start=1):
        if os.path.realpath(other.address) == os.path.realpath(source.address):
            raise file.error(key, f"is that of receiver{number}, and cannot be checked against it")
        if other.is_port != source.is_port:
            raise file.error(key, f"and receiver{number}.source must both be files, or both ports")
    formats = formats_for(Role.RECEIVER)
    file.check_choice(f"{title}.format", receiver.format, ["auto", *(f.name for f in formats)])
    able = [known.name for known in formats if known.configure]
    if receiver.configure and source.is_port and receiver.format not in able:
        problem = f"needs to know the device; set {title}.format to one of {', '.join(able)}"
        raise file.error(f"{title}.configure", problem)
    return source
