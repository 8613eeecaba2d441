"""The GLONASS message on L1 and L2 (interface control document 5.1).

A string is an integer of 85 bits, the last eight of which are its Hamming code.
"""

import math
from collections.abc import Mapping

import numpy as np

from drivers.navdata.fields import NO_ACCURACY_M, Field, Layout, Values, signed, unpack
from fusion.earth.time import DAY_S, NS_PER_S, gps_to_utc, to_ns, utc_to_gps
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Records

STRING_BITS = 85
CHANNELS = range(-7, 7)
MOSCOW_MINUS_UTC_S = 3 * 3600
TB_S = 900
ACCURACY_M = (1, 2, 2.5, 4, 5, 7, 10, 12, 14, 16, 32, 64, 128, 256, 512, NO_ACCURACY_M)
"""By the index FT."""


def _axis(name: str) -> Layout:
    return {
        f"vel_{name}": signed(21, 24, 1e3 * 2**-20),
        f"lunisolar_{name}": signed(45, 5, 1e3 * 2**-30),
        f"pos_{name}": signed(50, 27, 1e3 * 2**-11),
    }


HEADER: Layout = {"string": Field(1, 4)}
EPHEMERIS: Mapping[int, Layout] = {
    1: {"hour": Field(9, 5), "minute": Field(14, 6), "second": Field(20, 1, 30), **_axis("x")},
    2: {"bn": Field(5, 1), "tb": Field(9, 7), **_axis("y")},
    3: {"gamma": signed(6, 11, 2**-40), "ln": Field(20, 1), **_axis("z")},
    4: {
        "tau_s": signed(5, 22, 2**-30),
        "delta_tau_s": signed(27, 5, 2**-30),
        "ft": Field(52, 4),
        "slot": Field(70, 5),
    },
}
"""By string number. A signed field is a sign and a magnitude."""

_DAY_NS = DAY_S * NS_PER_S
_RADIUS_M = (2.5e7, 2.6e7)
# The data bits, from the last, take the places of a Hamming code that are no power of two.
_PLACES = [place for place in range(1, STRING_BITS) if place.bit_count() > 1]
_CHECKS = [
    sum((place >> check & 1) << bit for bit, place in enumerate(_PLACES, 8)) | 1 << check
    for check in range(7)
] + [(1 << STRING_BITS) - 1]


def passes_hamming(string: int) -> bool:
    """Check a string. Nothing is corrected, since three wrong bits can look like one."""
    return not any((string & mask).bit_count() & 1 for mask in _CHECKS)


def read_string(number: int, string: int) -> Values:
    """Read one of the strings 1 to 4."""
    layout = EPHEMERIS[number]
    values = unpack(layout, string, STRING_BITS)
    for name, field in layout.items():
        if values[name] < 0:  # from two's complement to sign and magnitude
            values[name] = -values[name] - field.scale * (1 << (field.width - 1))
    return values


def is_plausible(values: Values) -> bool:
    """Tell an orbit from filler."""
    radius_m = math.hypot(*(values[f"pos_{axis}"] for axis in "xyz"))
    return _RADIUS_M[0] < radius_m < _RADIUS_M[1] and values["tb"] * TB_S <= DAY_S


def moscow_to_gps(time_of_day_s: float, reference_ns: int, leap_s: int | None = None) -> int:
    """Place a Moscow time of day within 12 h of a GPS time.

    ``leap_s`` is the receiver's GPS minus UTC at that time; without it the built-in table serves.
    """
    near_ns = gps_to_utc(reference_ns, leap_s)
    utc_ns = to_ns(time_of_day_s - MOSCOW_MINUS_UTC_S)
    utc_ns += (near_ns - utc_ns + _DAY_NS // 2) // _DAY_NS * _DAY_NS
    table_agrees = leap_s is None or near_ns == gps_to_utc(reference_ns)
    return utc_to_gps(utc_ns) if table_agrees else utc_ns + reference_ns - near_ns


def health(values: Values) -> int:
    """Give 1 if string 2 or 3 reports a malfunction."""
    return int(values["bn"] or values.get("ln", 0))


def ephemeris(sat: int, values: Values, reference_ns: int) -> Records:
    """Make the record from strings 1 to 4, with ``channel`` and, if it is known, ``leap_s``."""
    leap_s = int(values["leap_s"]) if "leap_s" in values else None
    frame_s = 3600 * values["hour"] + 60 * values["minute"] + values["second"]
    record = state_record(sat, values, moscow_to_gps(values["tb"] * TB_S, reference_ns, leap_s))
    record["sent_ns"] = moscow_to_gps(frame_s, reference_ns, leap_s)
    record["health"] = health(values)
    return record


def state_record(sat: int, values: Values, toe_ns: int) -> Records:
    """Make a record of all but its health and its time of sending."""
    record = np.zeros(1, EPHEMERIS_DTYPE)
    record["sat"], record["message"], record["channel"] = sat, NavMessage.FDMA, values["channel"]
    record["iode"] = record["iodc"] = values["tb"]
    record["toe_ns"] = record["toc_ns"] = toe_ns
    record["accuracy_m"] = ACCURACY_M[min(int(values["ft"]), len(ACCURACY_M) - 1)]
    record["af0_s"], record["af1_sps"] = -values["tau_s"], values["gamma"]
    record["group_delay_s"] = (values["delta_tau_s"], 0.0)
    for name, unit in (("pos", "m"), ("vel", "mps"), ("lunisolar", "mps2")):
        record[f"{name}_e_{unit}"] = [values[f"{name}_{axis}"] for axis in "xyz"]
    return record
