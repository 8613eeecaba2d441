"""Gathers subframes and words into ephemerides, ionosphere coefficients and leap seconds."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from drivers.navdata import beidou, fnav, glonass, inav, lnav
from drivers.navdata.fields import Values, is_plausible, unpack
from fusion.earth.time import NS_PER_S
from fusion.gnss.signals import SYSTEM_STRIDE, System, is_beidou_geo, system_of
from fusion.measurements import Ephemerides, Klobuchar, LeapSeconds, Measurement
from fusion.numerics.arrays import Records

# Issues of data come round again within hours, so an old part may match a set it is no part of.
_PART_LIFE_NS = 900 * NS_PER_S
_GLONASS_PART_LIFE_NS = 20 * NS_PER_S  # less than a frame, since its strings name no issue
_TIME_FIELDS = ("next_tow_s", "tow_s", "week", "hour", "minute", "second")


def _merged(parts: Mapping[int, Values]) -> Values:
    return {name: value for part in parts.values() for name, value in part.items()}


def _join_keplerian(parts: Mapping[int, Values]) -> Values | None:
    values = _merged(parts)
    return values if is_plausible(values) else None


def _join_glonass(parts: Mapping[int, Values]) -> Values | None:
    values = _merged(parts)
    del values["issue"]  # the frame's number
    return values if glonass.is_plausible(values) else None


@dataclass(frozen=True, slots=True, eq=False)
class _Format:
    part_count: int
    status_part: int
    """The part with the health and the date."""
    health: Callable[[Values], int]
    sent_ns: Callable[[Values, int], int]
    ephemeris: Callable[[int, Values, int], Records]
    join: Callable[[Mapping[int, Values]], Values | None] = _join_keplerian
    part_life_ns: int = _PART_LIFE_NS


_LNAV = _Format(len(lnav.EPHEMERIS), 1, lnav.health, lnav.sent_ns, lnav.ephemeris)
_INAV = _Format(len(inav.EPHEMERIS), 5, inav.health, inav.sent_ns, inav.ephemeris)
_FNAV = _Format(len(fnav.EPHEMERIS), 1, fnav.health, inav.sent_ns, fnav.ephemeris)
_D1, _D2 = (
    _Format(len(message.pieces), 1, beidou.health, beidou.sent_ns, beidou.ephemeris, message.join)
    for message in (beidou.D1, beidou.D2)
)
_FDMA = _Format(
    len(glonass.EPHEMERIS),
    2,
    glonass.health,
    lambda _, now_ns: now_ns,
    glonass.ephemeris,
    _join_glonass,
    _GLONASS_PART_LIFE_NS,
)


@dataclass(slots=True)
class _Satellite:
    format: _Format
    parts: dict[int, Values] = field(default_factory=dict)
    received_ns: dict[int, int] = field(default_factory=dict)
    values: Values = field(default_factory=dict)
    """The latest complete set."""
    record: Records | None = None
    """What was last given out."""


class Collector:
    """Holds one receiver's broadcast data, and gives each item when it is new or has changed.

    Truncated weeks are resolved against the time given to `advance`. Until its first call, each
    satellite's latest ephemeris is held back.
    """

    def __init__(self, counters: Counter[str], errors: Counter[str]) -> None:
        self._counters, self._errors = counters, errors
        self._satellites: dict[tuple[int, _Format], _Satellite] = {}
        self._now_ns: int | None = None
        self._klobuchar: Klobuchar | None = None
        self._utc_page: Values | None = None
        self._leap_s: int | None = None

    def advance(self, t_ns: int, leap_s: int | None = None) -> list[Measurement]:
        """Take an epoch's time, and the receiver's GPS minus UTC, which outranks the broadcast."""
        was_undated = self._now_ns is None
        self._now_ns = t_ns
        measurements: list[Measurement] = []
        if leap_s is None and self._utc_page is not None:
            leap_s = lnav.leap_seconds(self._utc_page, t_ns)
        if leap_s is not None and leap_s != self._leap_s:
            self._leap_s = leap_s
            for held in self._satellites.values():
                if held.format is _FDMA and not was_undated:
                    held.values = {}  # its times are UTC, so the next set is news
            measurements.append(LeapSeconds(leap_s))
        if was_undated:
            for (sat, _), held in self._satellites.items():
                held.received_ns = dict.fromkeys(held.parts, t_ns)
                if held.values:
                    measurements += self._give_set(sat, held, t_ns)
        return measurements

    def finish(self) -> None:
        """Count the ephemerides that no epoch ever dated."""
        undated = sum(bool(held.values) for held in self._satellites.values())
        if undated and self._now_ns is None:
            self._counters["ephemerides_without_time"] = undated

    def add_lnav(self, sat: int, subframe: int) -> list[Measurement]:
        """Take a GPS or QZSS subframe whose parity has been checked and removed."""
        header = unpack(lnav.HEADER, subframe, lnav.SUBFRAME_BITS)
        number = int(header["subframe"])
        if header["preamble"] != lnav.PREAMBLE or not 1 <= number <= 5:
            self._errors["lnav_header"] += 1
            return []
        self._counters["lnav_subframes"] += 1
        if number not in lnav.EPHEMERIS:
            return self._add_page(sat, number, subframe)
        values = unpack(lnav.EPHEMERIS[number], subframe, lnav.SUBFRAME_BITS)
        return self._add_part(sat, _LNAV, number, header | values if number == 1 else values)

    def add_inav(self, sat: int, word: int) -> list[Measurement]:
        """Take a Galileo word whose CRC has been checked."""
        self._counters["inav_words"] += 1
        number = int(unpack(inav.HEADER, word, inav.WORD_BITS)["word_type"])
        if number not in inav.EPHEMERIS:
            return []
        values = unpack(inav.EPHEMERIS[number], word, inav.WORD_BITS)
        if "sv_id" in values and values["sv_id"] != sat % SYSTEM_STRIDE:
            return self._disown(sat, _INAV, "inav_wrong_satellite")
        return self._add_part(sat, _INAV, number, values)

    def add_fnav(self, sat: int, page: int) -> list[Measurement]:
        """Take a Galileo F/NAV page whose CRC has been checked."""
        self._counters["fnav_pages"] += 1
        number = int(unpack(fnav.HEADER, page, fnav.PAGE_BITS)["page_type"])
        if number not in fnav.EPHEMERIS:
            return []
        values = unpack(fnav.EPHEMERIS[number], page, fnav.PAGE_BITS)
        if "sv_id" in values and values["sv_id"] != sat % SYSTEM_STRIDE:
            return self._disown(sat, _FNAV, "fnav_wrong_satellite")
        return self._add_part(sat, _FNAV, number, values)

    def add_beidou(self, sat: int, subframe: int) -> list[Measurement]:
        """Take a D1 or D2 subframe whose parity has been checked and removed."""
        header = unpack(beidou.HEADER, subframe, beidou.SUBFRAME_BITS)
        number = int(header["subframe"])
        if header["preamble"] != beidou.PREAMBLE or not 1 <= number <= 5:
            self._errors["beidou_header"] += 1
            return []
        self._counters["beidou_subframes"] += 1
        form, message = _D1, beidou.D1
        if is_beidou_geo(sat):
            form, message, number = _D2, beidou.D2, int(header["page"]) if number == 1 else 0
        if number not in message.pieces:
            return []
        return self._add_part(sat, form, number, message.part(number, subframe, header["tow_s"]))

    def add_glonass(self, sat: int, channel: int, string: int, frame: int = 0) -> list[Measurement]:
        """Take a checked string. ``frame`` is any number that tells one frame from the next."""
        self._counters["glonass_strings"] += 1
        number = int(unpack(glonass.HEADER, string, glonass.STRING_BITS)["string"])
        if number not in glonass.EPHEMERIS:
            return []
        if channel not in glonass.CHANNELS:
            return self._disown(sat, _FDMA, "glonass_unknown_channel")
        values = glonass.read_string(number, string) | {"channel": channel, "issue": frame}
        # Satellites on opposite sides of an orbit share a channel. The oldest send no slot.
        if values.get("slot", 0) not in (0, sat % SYSTEM_STRIDE):
            return self._disown(sat, _FDMA, "glonass_wrong_satellite")
        if held := self._satellites.get((sat, _FDMA)):  # later strings are of an earlier frame
            held.parts = {n: part for n, part in held.parts.items() if n < number}
        return self._add_part(sat, _FDMA, number, values)

    def _disown(self, sat: int, form: _Format, error: str) -> list[Measurement]:
        """Drop the parts so far, which may be another satellite's too."""
        self._errors[error] += 1
        if held := self._satellites.get((sat, form)):
            held.parts.clear()
        return []

    def _add_page(self, sat: int, number: int, subframe: int) -> list[Measurement]:
        is_gps = system_of(sat) is System.GPS
        page_id = unpack(lnav.PAGE, subframe, lnav.SUBFRAME_BITS)["page_id"]
        if page_id != lnav.IONOSPHERE_UTC_PAGE_ID or (is_gps and number != 4):
            return []
        self._utc_page = unpack(lnav.IONOSPHERE_UTC, subframe, lnav.SUBFRAME_BITS)
        coefficients = lnav.klobuchar(self._utc_page)
        # QZSS fits its coefficients to its own region; elsewhere they are worse than none.
        if not is_gps or coefficients == self._klobuchar:
            return []
        self._klobuchar = coefficients
        return [coefficients]

    def _add_part(self, sat: int, form: _Format, number: int, part: Values) -> list[Measurement]:
        if (sat, form) not in self._satellites:
            self._satellites[sat, form] = _Satellite(form)
        held = self._satellites[sat, form]
        held.parts[number] = part
        if self._now_ns is not None:
            held.received_ns[number] = self._now_ns
            for other, received_ns in held.received_ns.items():
                if abs(self._now_ns - received_ns) > form.part_life_ns:
                    held.parts.pop(other, None)

        values = self._complete_set(held)
        if values is None:
            return self._warn_early(held, part) if number == form.status_part else []
        is_news = _without_time(values) != _without_time(held.values)
        held.values = values
        if self._now_ns is None or not is_news:
            return []
        return self._give_set(sat, held, self._now_ns)

    def _give_set(self, sat: int, held: _Satellite, now_ns: int) -> list[Measurement]:
        leap: Values = {} if self._leap_s is None else {"leap_s": self._leap_s}
        return self._give(held, held.format.ephemeris(sat, held.values | leap, now_ns))

    def _complete_set(self, held: _Satellite) -> Values | None:
        issues = {part["issue"] for part in held.parts.values() if "issue" in part}
        if len(held.parts) < held.format.part_count or len(issues) > 1:
            return None
        values = held.format.join(held.parts)
        if values is None:
            self._errors["implausible_ephemeris"] += 1
        return values

    def _warn_early(self, held: _Satellite, status: Values) -> list[Measurement]:
        """Mark the ephemeris in use unhealthy now: the rest of the new set may never come."""
        health = held.format.health(status)
        if self._now_ns is None or held.record is None or health in (0, held.record["health"][0]):
            return []
        record = held.record.copy()
        record["health"] = health
        record["sent_ns"] = held.format.sent_ns(status, self._now_ns)
        held.values = {}
        return self._give(held, record)

    def _give(self, held: _Satellite, record: Records) -> list[Measurement]:
        held.record = record.copy()
        self._counters["ephemerides"] += 1
        return [Ephemerides(record)]


def _without_time(values: Values) -> Values:
    return {name: value for name, value in values.items() if name not in _TIME_FIELDS}
