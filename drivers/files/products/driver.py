"""Tells the three kinds of product apart, and counts their damaged lines."""

import re
from typing import Protocol

from drivers.driver import LineDriver
from drivers.files.products.antex import AntexReader
from drivers.files.products.samples import ClockReader, Sp3Reader
from drivers.text import decode
from fusion.errors import InputError
from fusion.measurements import Measurement, Products


class _Reader(Protocol):
    def read(self, line: str) -> None:
        """Raise ``ValueError`` for a damaged line, and ``InputError`` for a file of no use."""

    def products(self) -> Products: ...


class ProductsDriver(LineDriver):
    """Gives one ``Products`` at the end of the file."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._number = 0
        self._reader: _Reader | None = None

    def finish(self) -> list[Measurement]:
        super().finish()
        if self._reader is None:
            raise InputError(f"{self._name}: is empty")
        found = self._reader.products()
        self.counters.update(
            orbits=len(found.orbits), clocks=len(found.clocks), antennas=len(found.antennas)
        )
        if not self.counters.total():
            raise InputError(f"{self._name}: holds no measured orbit, clock or antenna")
        return [found]

    def _read(self, lines: bytes) -> list[Measurement]:
        for line in decode(lines).split("\n")[:-1]:
            self._number += 1
            if not line.strip():
                continue
            self._reader = self._reader or self._reader_for(line)
            try:
                self._reader.read(line)
            except InputError as error:
                raise InputError(f"{self._name}, line {self._number}: {error}") from None
            except (ValueError, IndexError, OverflowError):
                self.errors["damaged line"] += 1
        return []

    def _reader_for(self, line: str) -> _Reader:
        if re.match(r"#[a-d][PV]", line):
            return Sp3Reader()
        if "RINEX VERSION" in line and line[20:22].strip().upper().startswith("C"):
            return ClockReader()
        if "ANTEX VERSION" in line:
            return AntexReader()
        raise InputError(
            f"{self._name}: is no SP3, RINEX clock or ANTEX file: it starts with {line[:40]!r}"
        )
