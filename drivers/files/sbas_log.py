"""SBAS messages as text: RTKLIB's log, and the files of ESA's EGNOS Message Server (EMS).

    2353 579601 137  4 : 5312DFFD...        week, second, PRN, type, 58 or 64 digits
    137 25 02 15 17 00 01 4 5312DFFD...     PRN, date and time, type, 64 digits

Both are in GPS time.
"""

import re

from drivers.driver import LineDriver
from fusion.augmentation.sbas import frames
from fusion.earth.time import WEEK_NS, from_calendar, from_week
from fusion.gnss.signals import System, satellite
from fusion.measurements import Measurement, SbasFrame

_GAP = rb"[ \t,;:]+"
_SECOND = rb"\d{1,6}(?:\.\d*)?"
_WORDS = (
    rb"(?P<week>\d{3,4})", rb"(?P<tow>" + _SECOND + rb")", rb"(?P<prn>\d{3})",
    rb"(?P<ems_prn>\d{3})", rb"(?P<date>(?:\d{1,4}" + _GAP + rb"){5}" + _SECOND + rb")",
)  # fmt: skip
_LINE = re.compile(
    rb"[ \t]*(?:" + _GAP.join(_WORDS[:3]) + rb"|" + _GAP.join(_WORDS[3:]) + rb")"
    + _GAP + rb"(?P<type>\d{1,2})" + _GAP + rb"(?P<digits>[0-9A-Fa-f]{58}(?:[0-9A-Fa-f]{5,6})?)"
    + rb"[ \t,;]*"
)  # fmt: skip
_PRNS = range(120, 159)
_HEAD_BYTES = 4096
_CONTENT_BITS = frames.FRAME_BITS - frames.CRC_BITS


def proof(head: bytes) -> int | None:
    """Look for one whole line; the NULs that are passed over let it be UTF-16."""
    for line in re.finditer(rb"([^\r\n]*)[\r\n]", head[:_HEAD_BYTES]):
        if _LINE.fullmatch(line[1].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")):
            return line.end()
    return None


class SbasLogDriver(LineDriver):
    """Checks as much of the CRC as a line has. A log may hold L5 messages too."""

    def _read(self, lines: bytes) -> list[Measurement]:
        found: list[Measurement] = []
        for line in lines.split(b"\n"):
            if (match := _LINE.fullmatch(line)) and (t_ns := _time_ns(match)):
                found += self._frame(match, t_ns)
            elif line.strip() and not line.lstrip().startswith((b"#", b"%")):
                self.errors["malformed_line"] += 1
        return found

    def _frame(self, match: re.Match[bytes], t_ns: int) -> list[SbasFrame]:
        prn, digits = int(match["prn"] or match["ems_prn"]), match["digits"]
        width = min(4 * len(digits), frames.FRAME_BITS)
        given = int(digits, 16) >> 4 * len(digits) - width
        crc_bits = width - _CONTENT_BITS
        bits = frames.with_crc(given >> crc_bits)
        # RTKLIB writes zeros where other tools keep the CRC's first six bits.
        is_bare = width < frames.FRAME_BITS and given % (1 << crc_bits) == 0
        if bits >> frames.FRAME_BITS - width != given and not is_bare:
            self.errors["sbas_crc"] += 1
        elif prn not in _PRNS:
            self.counters["unknown_satellite"] += 1
        elif not frames.has_preamble(bits) or frames.type_of(bits) != int(match["type"]):
            self.counters["not_l1"] += 1  # On L5 the type starts four bits earlier.
        else:
            self.counters["sbas_frames"] += 1
            return [SbasFrame(t_ns, satellite(System.SBAS, prn - 100), bits)]
        return []


def _time_ns(match: re.Match[bytes]) -> int | None:
    if match["week"]:
        tow_s = float(match["tow"])
        return from_week(int(match["week"]), tow_s) if tow_s * 1e9 <= WEEK_NS else None
    *whole, second = re.split(_GAP, match["date"])
    year, month, day, hour, minute = map(int, whole)
    year += 2000 * (year < 100)
    if not (1980 < year < 2200 and hour < 24 and minute < 60 and float(second) <= 60.0):
        return None
    try:
        return from_calendar(year, month, day, hour, minute, float(second))
    except ValueError:
        return None
