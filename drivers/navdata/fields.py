"""Bit layouts as data, and what every Keplerian message needs to become an ephemeris."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fusion.earth.time import WEEK_NS, WEEK_S, nearest_in_week, to_ns
from fusion.measurements import EPHEMERIS_DTYPE
from fusion.numerics.arrays import Records

SEMICIRCLE_RAD = 3.1415926535898
"""Pi as the interface specifications round it."""
NO_ACCURACY_M = -1.0
_MIN_SQRT_A = 2530.0  # an orbit at the Earth's surface


class Field(NamedTuple):
    """A value of ``scale`` times an integer. Position 0 is the first, most significant bit."""

    position: int
    width: int
    scale: float = 1
    signed: bool = False


def signed(position: int, width: int, scale: float = 1) -> Field:
    """Describe a two's complement field."""
    return Field(position, width, scale, signed=True)


Layout: TypeAlias = Mapping[str, Field]
"""A field that goes into ``EPHEMERIS_DTYPE`` unchanged has the name that it has there."""
Values: TypeAlias = dict[str, float]


def unpack(layout: Layout, bits: int, size: int) -> Values:
    """Read every field from a message of ``size`` bits."""
    values = {}
    for name, (position, width, scale, is_signed) in layout.items():
        count = (bits >> (size - position - width)) & ((1 << width) - 1)
        if is_signed and count >> (width - 1):
            count -= 1 << width
        values[name] = count * scale
    return values


def full_week(truncated: int, modulus: int, reference_ns: int) -> int:
    """Give the GPS week nearest to ``reference_ns`` that equals ``truncated`` modulo a number."""
    behind = reference_ns // WEEK_NS - truncated
    return truncated + (behind + modulus // 2) // modulus * modulus


def is_plausible(values: Values) -> bool:
    """Tell an orbit from the zeros and filler that a satellite may send in its place."""
    return values["sqrt_a"] > _MIN_SQRT_A and max(values["toe_s"], values["toc_s"]) < WEEK_S


def ephemeris_record(sat: int, values: Values, sent_ns: int) -> Records:
    """Make one row of ``EPHEMERIS_DTYPE``, with toe and toc in the week that ``sent_ns`` gives."""
    record = np.zeros(1, EPHEMERIS_DTYPE)
    for name in values.keys() & set(EPHEMERIS_DTYPE.names or ()):
        record[name] = values[name]
    record["sat"] = sat
    record["sent_ns"] = sent_ns
    record["toe_ns"] = nearest_in_week(to_ns(values["toe_s"]), sent_ns)
    record["toc_ns"] = nearest_in_week(to_ns(values["toc_s"]), sent_ns)
    return record
