"""The logs that hold a whole ephemeris, as rows of ``EPHEMERIS_DTYPE``.

Each function takes a log's fields and its header's time, and raises ``ValueError`` for values
that are no orbit.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

from drivers.navdata import beidou, fnav, glonass, inav, lnav
from drivers.navdata.fields import NO_ACCURACY_M, Values, ephemeris_record, is_plausible, unpack
from drivers.novatel.logs import Fields, Log
from drivers.novatel.signals import CHANNELS, satellite_of
from fusion.earth.time import DAY_S, NS_PER_S, WEEK_NS, WEEK_S, from_week, nearest_in_week, to_ns
from fusion.gnss.signals import GPS_MINUS_BEIDOU_S, System, is_beidou_geo
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Records

NO_URA_M = 8192.0
_QZSS_FIT_S = 7200.0
_NO_TGD_S = -127.5 * 2**-31  # the lowest count means that there is none
_GLONASS_FIRST_BAD_STATUS = 4
_GALILEO_LONGEST_LEAD_NS = 3600 * NS_PER_S
_LAST_WEEK = 9999


def _keplerian(sat: int, values: Values, near_ns: int) -> Records:
    if not is_plausible(values) or min(values["toe_s"], values["toc_s"]) < 0:
        raise ValueError("no orbit")
    return ephemeris_record(sat, values, near_ns)


def _dated(week: int, tow_s: float) -> int:
    if not 0 < week <= _LAST_WEEK or not 0 <= tow_s <= WEEK_S:
        raise ValueError("no date")
    return from_week(week, tow_s)


def _ura_m(stated_m: float) -> float:
    return stated_m if 0 < stated_m < NO_URA_M else NO_ACCURACY_M


def _decoded_lnav(system: System, log: Fields, _: int) -> list[Records]:
    if not log["iode"] == log["iode_3"] == log["iodc"] & 0xFF:
        raise ValueError("subframes of two issues")
    toe_ns = _dated(log["week"], log["toe_s"])
    values = log | {"sqrt_a": math.sqrt(log["a_m"])}
    record = _keplerian(satellite_of(system, log["prn"]), values, toe_ns)
    record["sent_ns"] = nearest_in_week(to_ns(log["tow_s"]), toe_ns)
    record["message"] = NavMessage.LNAV
    record["accuracy_m"] = _ura_m(math.sqrt(log["ura_m2"]))
    record["group_delay_s"] = (log["tgd_s"] if log["tgd_s"] > _NO_TGD_S else 0.0, 0.0)
    record["fit_interval_s"] = _QZSS_FIT_S if system is System.QZSS else 0.0
    return [record]


def _raw_lnav(system: System, log: Fields, _: int) -> list[Records]:
    values: Values = {}
    issues = set()
    for number, name in ((3, "third"), (2, "second"), (1, "first")):  # the first dates the set
        part = unpack(
            {**lnav.HEADER, **lnav.EPHEMERIS[number]}, int.from_bytes(log[name]), lnav.SUBFRAME_BITS
        )
        if part["subframe"] != number:
            raise ValueError("subframes out of order")
        issues.add(part["issue"])
        values |= part
    if len(issues) > 1 or not is_plausible(values):
        raise ValueError("no orbit")
    sat = satellite_of(system, log["prn"])
    return [lnav.ephemeris(sat, values, _dated(log["week"], log["toe_s"]))]


def _galileo(message: NavMessage, log: Fields, t_ns: int) -> list[Records]:
    """The log has no week, and a receiver keeps old sets: a toe well ahead is last week's."""
    if t_ns < WEEK_NS:
        return []
    near_ns = t_ns + _GALILEO_LONGEST_LEAD_NS - WEEK_NS // 2
    toe_ns = nearest_in_week(to_ns(log["toe_s"]), near_ns)
    record = _keplerian(satellite_of(System.GALILEO, log["prn"]), log, toe_ns)
    is_inav = message is NavMessage.INAV
    record["message"], record["sent_ns"], record["iodc"] = message, t_ns, log["iode"]
    record["health"] = inav.health(log) if is_inav else fnav.health(log)
    record["accuracy_m"] = inav.sisa_m(log["sisa"])
    record["group_delay_s"] = (log["bgd_e5a_s"], log["bgd_e5b_s"] if is_inav else 0.0)
    return [record]


def _galileo_both(log: Fields, t_ns: int) -> list[Records]:
    records = _galileo(NavMessage.INAV, log, t_ns) if log["has_inav"] else []
    if log["has_fnav"]:
        clock = {name: log[f"fnav_{name}"] for name in ("toc_s", "af0_s", "af1_sps", "af2_sps2")}
        records += _galileo(NavMessage.FNAV, log | clock, t_ns)
    return records


def _beidou(log: Fields, t_ns: int) -> list[Records]:
    sat = satellite_of(System.BEIDOU, log["prn"])
    record = _keplerian(sat, log, _dated(log["week"] + beidou.FIRST_GPS_WEEK, log["toe_s"]))
    record["toe_ns"] += to_ns(GPS_MINUS_BEIDOU_S)
    record["toc_ns"] += to_ns(GPS_MINUS_BEIDOU_S)
    record["sent_ns"] = t_ns if t_ns >= WEEK_NS else 0
    record["message"] = NavMessage.D2 if is_beidou_geo(sat) else NavMessage.D1
    record["accuracy_m"] = _ura_m(log["accuracy_m"])
    record["group_delay_s"] = (log["tgd1_s"], log["tgd2_s"])
    return [record]


def _glonass(log: Fields, _: int) -> list[Records]:
    values = log | {"tb": log["issue"], "channel": log["channel_7"] - 7}
    for name, prefix in (("pos", ""), ("vel", "v"), ("lunisolar", "a")):
        values |= {f"{name}_{axis}": log[prefix + axis] for axis in "xyz"}
    if not glonass.is_plausible(values) or log["channel_7"] >= CHANNELS:
        raise ValueError("no orbit")
    toe_s = round(log["toe_ms"] / 1000)
    toe_ns = _dated(log["week"], toe_s)
    age_s = (toe_s + log["moscow_ahead_s"] - log["frame_start_s"] + DAY_S // 2) % DAY_S - DAY_S // 2
    record = glonass.state_record(satellite_of(System.GLONASS, log["prn"]), values, toe_ns)
    record["sent_ns"] = toe_ns - age_s * NS_PER_S
    record["health"] = log["status"] >= _GLONASS_FIRST_BAD_STATUS
    return [record]


DECODERS: Mapping[int, Callable[[Fields, int], list[Records]]] = {
    Log.GPSEPHEM: partial(_decoded_lnav, System.GPS),
    Log.QZSSEPHEMERIS: partial(_decoded_lnav, System.QZSS),
    Log.RAWEPHEM: partial(_raw_lnav, System.GPS),
    Log.QZSSRAWEPHEM: partial(_raw_lnav, System.QZSS),
    Log.GALEPHEMERIS: _galileo_both,
    Log.GALINAVEPHEMERIS: partial(_galileo, NavMessage.INAV),
    Log.GALFNAVEPHEMERIS: partial(_galileo, NavMessage.FNAV),
    Log.BDSEPHEMERIS: _beidou,
    Log.GLOEPHEMERIS: _glonass,
}
