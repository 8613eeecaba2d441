"""RTKLIB's ``.pos``, as a table.

Its header has one name for the two cells of a time and for the three of a sexagesimal angle.
Rewriting names and dates into plain cells lets the table reader do the rest.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.files.table import Table, TableReader
from drivers.text import LineSplitter, decode
from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, from_calendar, utc_to_gps
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints, Records
from hil.analysis.geodesy import in_ned, llh_of, sigma_in_ned
from hil.analysis.track import unknown_rows

_HEADER = re.compile(
    rb"(?m)^%\s*(GPST|UTC|JST)[\s,;]+((?:latitude\(|x-ecef\(|e-baseline\().*)\n\s*(.*)"
)
_DATE = re.compile(rb"(?m)^ *(\d{4})/(\d\d)/(\d\d)[ \t,;]+(\d\d):(\d\d):")
_BLANKS = bytes.maketrans(b",;\t", b"   ")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ECEF = ("x-ecef(m)", "y-ecef(m)", "z-ecef(m)")
_ANGLES = ("latitude", "longitude")
_SEXAGESIMAL = "(d'\")"
_LAST_WEEK_OR_YEAR = 9999
_JST_NS = 9 * 3600 * NS_PER_S


@dataclass(frozen=True, slots=True)
class PosForm:
    """One of the forms that RTKLIB writes."""

    name: str
    scale: str
    columns: tuple[str, ...]
    notes: tuple[str, ...]

    def reader(self, wanted: list[str]) -> TableReader:
        signs = [f"{angle}_sign" for angle in _ANGLES if f"{angle}_sign" in self.columns]
        extra = [column for column in wanted if column not in self.columns]
        return TableReader(self.name, self.columns, sparse=extra, text=signs)

    def as_table(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Rewrite the file line for line, so that messages keep its line numbers."""
        splitter = LineSplitter(Counter())
        names = " ".join(self.columns).encode()

        def rewrite(lines: bytes) -> bytes:
            lines = _HEADER.sub(
                lambda found: names + found[0][found.end(2) - found.start() :], lines
            )
            return _DATE.sub(rb"\1 \2 \3 \4 \5 ", lines).translate(_BLANKS)

        for data in chunks:
            yield rewrite(splitter.feed(data))
        yield rewrite(splitter.finish()).removesuffix(b"\n")

    def rows(self, table: Table) -> Records:
        rows = unknown_rows(len(table))
        rows["t_ns"] = self._times_ns(table)
        rows["satellites"] = table["ns"].clip(0, 255) if "ns" in table else 0
        if _ECEF[0] in table:
            llh = rows["llh"] = llh_of(_cells(table, *_ECEF))
            rows["vel_n_mps"] = in_ned(llh, _cells(table, "vx(m/s)", "vy(m/s)", "vz(m/s)"))
            rows["sigma_pos_n_m"] = sigma_in_ned(llh, _covariance(table, "sd{}(m)"))
            rows["sigma_vel_n_mps"] = sigma_in_ned(llh, _covariance(table, "sdv{}"))
        else:
            angles = [np.radians(_degrees(table, angle)) for angle in _ANGLES]
            rows["llh"] = np.column_stack([*angles, _cells(table, "height(m)")])
            rows["vel_n_mps"] = _cells(table, "vn(m/s)", "ve(m/s)", "vu(m/s)") * [1, 1, -1]
            rows["sigma_pos_n_m"] = _cells(table, "sdn(m)", "sde(m)", "sdu(m)")
            rows["sigma_vel_n_mps"] = _cells(table, "sdvn", "sdve", "sdvu")
        return rows

    def _times_ns(self, table: Table) -> Ints:
        for column in ("week", *_CALENDAR[:5], "second"):
            limit = 2 * WEEK_S if column == "second" else _LAST_WEEK_OR_YEAR
            table.refuse(abs(table.get(column)) > limit, "no such date")
        t_ns = table.scaled("second", 9)
        if "week" in table:
            t_ns += table["week"].astype(np.int64) * WEEK_NS
        else:
            for row, minute in enumerate(_cells(table, *_CALENDAR[:5]).astype(int).tolist()):
                try:
                    t_ns[row] += from_calendar(*minute, 0.0)  # type: ignore[call-arg]
                except (ValueError, OverflowError):
                    raise InputError(
                        f"{self.name}, line {table.lines[row]}: no such date"
                    ) from None
        if self.scale == "GPST":
            return t_ns
        utc_ns = t_ns - _JST_NS * (self.scale == "JST")
        return np.array([utc_to_gps(t) for t in utc_ns.tolist()], np.int64)


def recognise(name: str, head: bytes) -> PosForm | None:
    """Give the form of a file that starts with ``head``, or ``None`` if it is no ``.pos``."""
    splitter = LineSplitter(Counter())
    head = splitter.feed(head) + splitter.finish()
    header = _HEADER.search(head)
    if header is None:
        if name.lower().endswith((".pos", ".pos.gz")) and b"gps_tow_s" not in head:
            raise InputError(
                f"{name}: has no RTKLIB header line to give its time scale and columns; "
                "keep its lines that start with %, and use the llh or xyz format"
            )
        return None
    titles = decode(header[2].translate(_BLANKS)).split()
    if titles[0].startswith("e-baseline"):
        raise InputError(f"{name}: holds a baseline; write it with out-solformat=llh or xyz")
    if b"/geodetic" in head[: header.start()]:
        raise InputError(
            f"{name}: its heights are above the geoid; write it with out-height=ellipsoidal"
        )
    notes = []
    if titles[0].startswith("latitude") and b"WGS84/ellipsoidal" not in head[: header.start()]:
        notes.append(f"{name}: does not state its datum; heights are taken as WGS 84 ellipsoidal")
    columns = list(_CALENDAR if _DATE.match(header[3]) else ("week", "second"))
    for title in titles:
        angle = title.removesuffix(_SEXAGESIMAL)
        columns += (
            [f"{angle}_{part}" for part in ("sign", "min", "s")] if angle != title else [title]
        )
    return PosForm(name, header[1].decode(), tuple(columns), tuple(notes))


def _cells(table: Table, *columns: str) -> Floats:
    return np.column_stack([table.get(column) for column in columns])


def _degrees(table: Table, angle: str) -> Floats:
    if f"{angle}_sign" not in table:
        return table.get(f"{angle}(deg)")
    # Read as text, because "-0" degrees carries the sign of the minutes.
    cells = table.text[f"{angle}_sign"]
    whole = np.array([float(cell) if re.fullmatch(r"-?\d+", cell) else np.nan for cell in cells])
    return whole + np.copysign(table[f"{angle}_min"] / 60 + table[f"{angle}_s"] / 3600, whole)


def _covariance(table: Table, title: str) -> Floats:
    """RTKLIB writes each term as a signed square root."""
    terms = ("x", "xy", "zx", "xy", "y", "yz", "zx", "yz", "z")
    roots = _cells(table, *map(title.format, terms))
    return (roots * np.abs(roots)).reshape(-1, 3, 3)
