"""Loads and checks a rig's config. Its keys are in ``keys.py``."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from drivers.configuration import Needs, Plan
from drivers.detect import ROLE_OF, format_named, formats_for
from fusion.settings import Section
from hil.config.advice import load_advice
from hil.config.airframe import load_airframe
from hil.config.keys import OutputConfig, RigConfig
from hil.config.sources import (
    CORRECTIONS,
    Source,
    corrections_source,
    existing_file,
    port_or_file,
    sensor_sources,
)
from hil.config.toml_file import ConfigFile

FILE_KEYS = (
    "gnss.navigation",
    "baro.weather",
    "airframe.obscuration",
    "advice.traffic",
    "corrections.products",
)
"""The keys that name a file, or a list of files, that solutions depend on. A key listed here is
resolved, checked, kept from being overwritten, copied into recordings and restored from them.
Of the weather, a recording holds only the parts that were used."""


@dataclass(frozen=True, slots=True)
class Rig:
    """A checked config with absolute paths, and its distinct sources, the receiver's first."""

    path: Path
    settings: RigConfig
    sources: tuple[Source, ...]

    @property
    def corrections(self) -> Source | None:
        return next((source for source in self.sources if source.name == CORRECTIONS), None)

    def format_of(self, source: Source) -> str:
        """Give a format's name, ``table`` or ``auto``."""
        return _format_of(self.settings, source)

    def plan_for(self, source: Source) -> Plan | None:
        """Give the commands to send on each connection, if the config asks for any."""
        sections = [getattr(self.settings, sensor) for sensor in source.sensors]
        if not any(section.configure for section in sections):
            return None
        may_store = any(getattr(section, "configure_flash", False) for section in sections)
        configure = format_named(self.format_of(source)).configure
        sensors = ("gnss",) if source.name == CORRECTIONS else source.sensors
        return configure(Needs(sensors, source.line_baud, may_store)) if configure else None

    @property
    def inputs(self) -> list[str]:
        """Everything that is read, and so must never be written."""
        addresses = [source.address for source in self.sources]
        return [str(self.path), *addresses, *chain(*self.files.values())]

    @property
    def key_files(self) -> list[str]:
        """Read only to publish, and never recorded."""
        folder = self.settings.output.keys
        return [*map(str, Path(folder).glob("*.key*"))] if folder else []

    @property
    def files(self) -> dict[str, tuple[str, ...]]:
        """The files under each of ``FILE_KEYS``."""
        values = {key: _value(self.settings, key) or () for key in FILE_KEYS}
        return {key: (value,) if isinstance(value, str) else value for key, value in values.items()}

    @property
    def log_dir(self) -> Path:
        """Where recordings go: ``logs`` in the working directory, unless the config says."""
        return Path(self.settings.output.log_dir or "logs").absolute()


def load_rig(path: str | Path, overrides: Iterable[str] = ()) -> Rig:
    """Read a rig's TOML file. Each override is ``section.key=VALUE``, as for ``--set``."""
    return rig_from(ConfigFile(path, overrides))


def rig_from(file: ConfigFile, sources: tuple[Source, ...] | None = None) -> Rig:
    """Check a config. ``sources`` are those of a recording, which this computer need not have."""
    file.allow_one(*FILE_KEYS)
    config = file.convert(RigConfig)

    if not re.fullmatch(r"tcp://.+:(\d{1,5}|\*)|ipc://.+", config.output.endpoint):
        remedy = "give tcp://address:port or ipc://path"
        raise file.error("output.endpoint", f'cannot be "{config.output.endpoint}"; {remedy}')

    for key in FILE_KEYS:
        if names := _value(config, key):
            paths = tuple(existing_file(file, key, name) for name in names)
            config = _with_value(config, key, paths)
    config = replace(config, airframe=load_airframe(file, config.airframe))
    config = replace(config, advice=load_advice(file, config.advice))
    if config.output.log_dir:
        config = _with_value(config, "output.log_dir", str(file.locate(config.output.log_dir)))
    sources = sources or sensor_sources(file, config)
    if all(source.name != CORRECTIONS for source in sources):
        sources += corrections_source(file, config, sources)
        # One that is not in use stays out of a recording, with its password.
        config = _with_value(config, "corrections.source", None)
    config = replace(config, output=_located_streams(file, config.output, sources))
    for source in sources:
        _check_format(file, config, source)
        is_table = _format_of(config, source) == "table"
        for sensor in source.sensors:
            section = replace(getattr(config, sensor), source=source.address)
            if is_table and not source.is_port:
                section = _for_a_file(file, sensor, section)
            config = replace(config, **{sensor: section})
    return Rig(file.path, config, sources)


def _format_of(config: RigConfig, source: Source) -> str:
    sections = [getattr(config, sensor) for sensor in source.sensors]
    if named := [section.format for section in sections if section.format != "auto"]:
        return named[0]
    if "gnss" in source.sensors or source.name == CORRECTIONS:
        return "auto"
    described = any(section.columns != type(section.columns)() for section in sections)
    return "table" if described else "auto"


def _check_format(file: ConfigFile, config: RigConfig, source: Source) -> None:
    shared, first = _format_of(config, source), source.sensors[0]
    for sensor in source.sensors:
        section, key = getattr(config, sensor), f"{sensor}.format"
        names = ["auto", *(known.name for known in formats_for(ROLE_OF[sensor]))]
        names += [] if first in ("gnss", CORRECTIONS) else ["table"]
        file.check_choice(key, section.format, names)
        if section.format not in ("auto", shared):
            raise file.error(key, f"differs from {first}.format on the same source; give one")
    for sensor in source.sensors:
        section = getattr(config, sensor)
        able = [known.name for known in formats_for(ROLE_OF[sensor]) if known.configure]
        if shared not in ("auto", "table") and ROLE_OF[sensor] not in format_named(shared).roles:
            problem = f'is shared with a sensor of format "{shared}", which has no {sensor} data'
            raise file.error(f"{sensor}.source", problem)
        if first == "gnss" != sensor and section.columns != type(section.columns)():
            problem = "is the same as gnss.source; give the table's own file or port"
            raise file.error(f"{sensor}.source", problem)
        if section.configure and source.is_port and shared not in able:
            problem = f"needs to know the device; set {sensor}.format to one of {', '.join(able)}"
            raise file.error(f"{sensor}.configure", problem)


def _for_a_file(file: ConfigFile, sensor: str, section: Any) -> Section:
    """A file has no times of arrival, so only GPS time or UTC can place its samples."""
    if section.columns.time_column is None:
        problem = (
            "is a file with no GPS time or UTC, and a counter needs times of arrival; replay the "
            f"recording that `navfuse run` made, or name a column in {sensor}.columns.time"
        )
        raise file.error(f"{sensor}.source", problem)
    if not section.columns.tick_columns:
        return section
    return replace(section, columns=replace(section.columns, counter=None, since_pps=None))


def _value(config: RigConfig, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(config, section), name, None)


def _with_value(config: RigConfig, key: str, value: object) -> RigConfig:
    section, name = key.split(".")
    return replace(config, **{section: replace(getattr(config, section), **{name: value})})


def _located_streams(
    file: ConfigFile, output: OutputConfig, sources: tuple[Source, ...]
) -> OutputConfig:
    if output.keys:
        output = replace(output, keys=str(file.locate(output.keys)))
    if output.nmea:
        address, is_port = port_or_file(file, "output.nmea", output.nmea, has_baud=True)
        if not is_port:
            raise file.error("output.nmea", "names a file; give a device or tcp://address:port")
        if os.path.realpath(address) in (os.path.realpath(source.address) for source in sources):
            raise file.error("output.nmea", "is a sensor's port; give a port of its own")
        output = replace(output, nmea=address)
    return output
