"""Ephemeris messages, as pyrtcm parses them, to ``EPHEMERIS_DTYPE``."""

from typing import Any

import numpy as np

from drivers.navdata import beidou, glonass, inav, lnav
from drivers.navdata.fields import SEMICIRCLE_RAD, Values, ephemeris_record, full_week, is_plausible
from drivers.rtcm.week import DAY_NS, FRESH_NS, MOSCOW_AHEAD_NS, StreamClock, nearest_in_day
from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, from_calendar, from_week
from fusion.gnss.signals import GPS_MINUS_BEIDOU_S, System, satellite
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Records

GLONASS = 1020
_SYSTEMS = {
    1019: System.GPS,
    GLONASS: System.GLONASS,
    1042: System.BEIDOU,
    1044: System.QZSS,
    1045: System.GALILEO,
    1046: System.GALILEO,
}
MESSAGES = frozenset(_SYSTEMS)

_COLUMNS = (System.GPS, System.QZSS, System.GALILEO, System.BEIDOU)
_DATA_FIELDS = {
    "number": (9, 429, 252, 488),
    "week": (76, 452, 289, 489),
    "iode": (71, 434, 290, 492),
    "iodc": (85, 456, 290, 497),
    "toc_s": (81, 430, 293, 493),
    "toe_s": (93, 442, 304, 505),
    "af0_s": (84, 433, 296, 496),
    "af1_sps": (83, 432, 295, 495),
    "af2_sps2": (82, 431, 294, 494),
    "sqrt_a": (92, 441, 303, 504),
    "eccentricity": (90, 439, 301, 502),
    "m0_rad": (88, 437, 299, 500),
    "delta_n_radps": (87, 436, 298, 499),
    "omega0_rad": (95, 444, 306, 507),
    "omega_dot_radps": (100, 449, 311, 512),
    "i0_rad": (97, 446, 308, 509),
    "i_dot_radps": (79, 450, 292, 491),
    "perigee_rad": (99, 448, 310, 511),
    "cuc_rad": (89, 438, 300, 501),
    "cus_rad": (91, 440, 302, 503),
    "crc_m": (98, 447, 309, 510),
    "crs_m": (86, 435, 297, 498),
    "cic_rad": (94, 443, 305, 506),
    "cis_rad": (96, 445, 307, 508),
}
"""The number of each value's data field, for each of ``_COLUMNS``."""
_IN_SEMICIRCLES = (
    "m0_rad", "delta_n_radps", "omega0_rad", "omega_dot_radps", "i0_rad", "i_dot_radps",
    "perigee_rad",
)  # fmt: skip
_NO_TGD_S = -128 * 2**-31
_GLONASS_RADIUS_M = (2e7, 5e7)
_QUARTER_HOUR_NS = 900 * NS_PER_S

Fields = dict[str, Any]


def satellite_of(number: int, payload: bytes) -> int:
    """Read the satellite alone, so that a repeat need not be parsed."""
    bits = 4 if _SYSTEMS[number] is System.QZSS else 6
    return satellite(_SYSTEMS[number], (int.from_bytes(payload[1:3]) & 0xFFF) >> (12 - bits))


def decode(number: int, fields: Fields, clock: StreamClock) -> Records | None:
    """Give the record, or ``None`` for filler. Its toe is 0 if nothing gives GLONASS a day."""
    if number == GLONASS:
        return _glonass(fields, clock)
    system = _SYSTEMS[number]
    column = _COLUMNS.index(system)
    values = {name: fields[f"DF{row[column]:03d}"] for name, row in _DATA_FIELDS.items()}
    if not values["number"] or not is_plausible(values):
        return None
    for name in _IN_SEMICIRCLES:
        values[name] *= SEMICIRCLE_RAD
    if system is System.BEIDOU:
        values |= _beidou(fields, values)
    elif system is System.GALILEO:
        values |= _galileo(fields, number) | {"week": values["week"] + inav.FIRST_GPS_WEEK}
    else:
        values |= _lnav(fields, system) | {"week": full_week(values["week"], 1024, clock.era_ns)}
    toe_ns = _mend_week(from_week(values["week"], values["toe_s"]), clock.now_ns)
    record = ephemeris_record(satellite(system, values["number"]), values, toe_ns)
    record["sent_ns"] = 0
    return record


def _mend_week(toe_ns: int, now_ns: int | None) -> int:
    """The stated week may be that of sending, on the other side of the week's end from toe."""
    if now_ns is not None:
        shift_ns = WEEK_NS if toe_ns % WEEK_NS < FRESH_NS else -WEEK_NS
        near_the_end = (toe_ns + FRESH_NS) % WEEK_NS < 2 * FRESH_NS
        if near_the_end and abs(toe_ns + shift_ns - now_ns) < FRESH_NS:
            return toe_ns + shift_ns
    return toe_ns


def _lnav(fields: Fields, system: System) -> Fields:
    is_gps = system is System.GPS
    names = ("DF077", "DF101", "DF102") if is_gps else ("DF453", "DF455", "DF454")
    ura, tgd_s, health = (fields[name] for name in names)
    return {
        "message": NavMessage.LNAV,
        "health": health,
        "accuracy_m": lnav.URA_M[ura],
        "group_delay_s": (0.0 if tgd_s == _NO_TGD_S else tgd_s, 0.0),
        "fit_interval_s": 3600 * ((6 if fields["DF137"] else 4) if is_gps else 2),
    }


def _galileo(fields: Fields, number: int) -> Fields:
    if number == 1045:
        message, sisa, e5b_delay_s = NavMessage.FNAV, fields["DF291"], 0.0
        health = fields["DF315"] << 3 | fields["DF314"] << 4
    else:
        message, sisa, e5b_delay_s = NavMessage.INAV, fields["DF286"], fields["DF313"]
        health = fields["DF288"] | fields["DF287"] << 1
        health |= fields["DF317"] << 6 | fields["DF316"] << 7
    return {
        "message": message,
        "health": health,
        "accuracy_m": inav.sisa_m(sisa),
        "group_delay_s": (fields["DF312"], e5b_delay_s),
    }


def _beidou(fields: Fields, values: Values) -> Fields:
    return {
        "message": NavMessage.D1 if 5 < values["number"] < 59 else NavMessage.D2,
        "week": values["week"] + beidou.FIRST_GPS_WEEK,
        "toe_s": values["toe_s"] + GPS_MINUS_BEIDOU_S,
        "toc_s": (values["toc_s"] + GPS_MINUS_BEIDOU_S) % WEEK_S,
        "health": fields["DF515"],
        "accuracy_m": lnav.URA_M[fields["DF490"]],
        "group_delay_s": (fields["DF513"] * 1e-9, fields["DF514"] * 1e-9),
    }


def _glonass(fields: Fields, clock: StreamClock) -> Records | None:
    state_km = [[fields[f"DF{111 + 3 * axis + i}"] for axis in range(3)] for i in range(3)]
    vel_e_mps, pos_e_m, lunisolar_e_mps2 = 1000 * np.array(state_km)
    in_orbit = _GLONASS_RADIUS_M[0] < np.linalg.norm(pos_e_m) < _GLONASS_RADIUS_M[1]
    if not (fields["DF038"] and in_orbit and fields["DF040"] < 14 and fields["DF110"] <= 96):
        return None
    is_modern, has_fifth_string = fields["DF130"] != 0, fields["DF131"]
    record = np.zeros(1, EPHEMERIS_DTYPE)
    record["sat"] = satellite(System.GLONASS, fields["DF038"])
    record["message"], record["iode"] = NavMessage.FDMA, fields["DF110"]
    record["channel"] = fields["DF040"] - 7
    record["toe_ns"] = record["toc_ns"] = _glonass_toe_ns(fields, clock)
    ln = fields["DF123"] or (has_fifth_string and fields["DF136"])
    record["health"] = bool(fields["DF108"] or (is_modern and ln))
    record["accuracy_m"] = glonass.ACCURACY_M[fields["DF128"]] if is_modern else 0
    record["af0_s"], record["af1_sps"] = -fields["DF124"] * 2**-30, fields["DF121"] * 2**-40
    record["group_delay_s"] = (fields["DF125"] * 2**-30, 0.0)
    record["pos_e_m"], record["vel_e_mps"] = pos_e_m, vel_e_mps
    record["lunisolar_e_mps2"] = lunisolar_e_mps2
    return record


def has_glonass_date(fields: Fields) -> bool:
    """Tell whether message 1020 has its optional day and four-year interval."""
    return bool(fields["DF129"] and fields["DF131"] and fields["DF134"])


def _glonass_toe_ns(fields: Fields, clock: StreamClock) -> int:
    in_day_ns = fields["DF110"] * _QUARTER_HOUR_NS - MOSCOW_AHEAD_NS + clock.leap_ns
    day, interval = fields["DF129"], fields["DF134"]
    if not has_glonass_date(fields):
        near_ns = clock.now_ns or clock.hint.t_ns
        return nearest_in_day(in_day_ns, near_ns) if near_ns else 0
    toe_ns = from_calendar(1992 + 4 * interval, 1, 1, 0, 0, 0) + (day - 1) * DAY_NS + in_day_ns
    # The day is that of sending, and Moscow's midnight may lie between.
    at_midnight = fields["DF110"] in (0, 1, 95, 96)
    if at_midnight and clock.now_ns and abs(toe_ns - clock.now_ns) < DAY_NS + FRESH_NS:
        return nearest_in_day(in_day_ns, clock.now_ns)
    return toe_ns
