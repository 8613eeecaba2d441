"""BeiDou's D1 and D2 messages on B1I, B2I and B3I (B1I interface control document 3.0).

A subframe is an integer of 224 bits, without parity. An ephemeris runs on from one part to the
next, in subframes 1 to 3 of D1 and in ten pages of subframe 1 of D2, so the parts are joined first.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from drivers.navdata import fields
from drivers.navdata.fields import Field, Layout, Values, unpack
from drivers.navdata.lnav import URA_M
from fusion.earth.time import from_week, to_ns
from fusion.gnss.signals import GPS_MINUS_BEIDOU_S, is_beidou_geo
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Records

WORD_COUNT = 10
SUBFRAME_BITS = 224
PREAMBLE = 0b11100010010
FIRST_GPS_WEEK = 1356
"""The GPS week in which BeiDou's week count starts."""
HEADER: Layout = {
    "preamble": Field(0, 11),
    "subframe": Field(15, 3),
    "tow_s": Field(18, 20),
    "page": Field(38, 4),  # in subframe 1 of D2
}

_ANGLE = (32, 2**-31 * fields.SEMICIRCLE_RAD, True)
_RATE_RADPS = 2**-43 * fields.SEMICIRCLE_RAD
# Width, scale and sign of each field; the two messages differ only in their order.
_FIELDS: Mapping[str, tuple[int, float, bool]] = {
    "health": (1, 1, False), "iodc": (5, 1, False), "iode": (5, 1, False),
    "ura_index": (4, 1, False), "week": (13, 1, False),
    "toc_s": (17, 8, False), "toe_s": (17, 8, False),
    "tgd1_s": (10, 1e-10, True), "tgd2_s": (10, 1e-10, True), "ionosphere": (64, 0, False),
    "af0_s": (24, 2**-33, True), "af1_sps": (22, 2**-50, True), "af2_sps2": (11, 2**-66, True),
    "sqrt_a": (32, 2**-19, False), "eccentricity": (32, 2**-33, False),
    "m0_rad": _ANGLE, "i0_rad": _ANGLE, "omega0_rad": _ANGLE, "perigee_rad": _ANGLE,
    "delta_n_radps": (16, _RATE_RADPS, True), "omega_dot_radps": (24, _RATE_RADPS, True),
    "i_dot_radps": (14, _RATE_RADPS, True),
    "cuc_rad": (18, 2**-31, True), "cus_rad": (18, 2**-31, True),
    "cic_rad": (18, 2**-31, True), "cis_rad": (18, 2**-31, True),
    "crc_m": (18, 2**-6, True), "crs_m": (18, 2**-6, True),
}  # fmt: skip
_STATUS = "health iodc ura_index week"
_BCH_GENERATOR = 0b10011


def _in_order(names: str) -> Layout:
    chosen = {name: _FIELDS[name] for name in names.split()}
    starts = accumulate((width for width, _, _ in chosen.values()), initial=0)
    return {name: Field(start, *chosen[name]) for name, start in zip(chosen, starts, strict=False)}


class Message(NamedTuple):
    """Where one of the two messages keeps an ephemeris."""

    pieces: Mapping[int, Field]
    """The bits that each part adds."""
    part_s: int
    layout: Layout
    """Of the joined pieces."""

    def part(self, number: int, subframe: int, tow_s: float) -> Values:
        """Cut out one part. Having no issue of data, a set must come from a single cycle."""
        piece = self.pieces[number]
        values = unpack({"piece": piece}, subframe, SUBFRAME_BITS)
        if number == 1:
            values |= unpack(_in_order(_STATUS), int(values["piece"]), piece.width)
        return values | {"issue": tow_s - self.part_s * (number - 1), "tow_s": tow_s}

    def join(self, parts: Mapping[int, Values]) -> Values | None:
        """Give the values of a whole set, or None if they are no orbit."""
        bits = size = 0
        for number, piece in self.pieces.items():
            bits, size = bits << piece.width | int(parts[number]["piece"]), size + piece.width
        values = unpack(self.layout, bits, size) | {"tow_s": parts[1]["tow_s"]}
        is_orbit = fields.is_plausible(values) and values["toe_s"] == values["toc_s"]
        return values if is_orbit else None


D1 = Message(
    dict.fromkeys((1, 2, 3), Field(38, 186)),
    6,
    _in_order(
        f"{_STATUS} toc_s tgd1_s tgd2_s ionosphere af2_sps2 af0_s af1_sps iode delta_n_radps "
        "cuc_rad m0_rad eccentricity cus_rad crc_m crs_m sqrt_a toe_s i0_rad cic_rad "
        "omega_dot_radps cis_rad i_dot_radps omega0_rad perigee_rad"
    ),
)
D2 = Message(
    {1: Field(42, 60), 3: Field(80, 28)}
    | dict.fromkeys((4, 5, 6, 7), Field(42, 64))
    | {8: Field(42, 66), 9: Field(42, 64), 10: Field(42, 19)},
    3,
    _in_order(
        f"{_STATUS} toc_s tgd1_s tgd2_s af0_s af1_sps af2_sps2 iode delta_n_radps cuc_rad m0_rad "
        "cus_rad eccentricity sqrt_a cic_rad cis_rad toe_s i0_rad crc_m crs_m omega_dot_radps "
        "omega0_rad perigee_rad i_dot_radps"
    ),
)


def _bch_parity(data: int) -> int:
    remainder = data << 4
    for shift in range(10, -1, -1):
        if remainder >> (shift + 4):
            remainder ^= _BCH_GENERATOR << shift
    return remainder


_PARITY = tuple(map(_bch_parity, range(1 << 11)))


def strip_parity(words: Sequence[int]) -> int | None:
    """Join ten de-interleaved words of 30 bits; None if one fails its BCH(15, 11) code."""
    subframe = words[0] >> 4 & 0x3FFFFFF
    if _PARITY[subframe & 0x7FF] != words[0] & 0xF:
        return None
    for word in words[1:]:
        data = word >> 8 & 0x3FFFFF
        if _PARITY[data >> 11] << 4 | _PARITY[data & 0x7FF] != word & 0xFF:
            return None
        subframe = subframe << 22 | data
    return subframe


def health(values: Values) -> int:
    """Give SatH1 from the first part."""
    return int(values["health"])


def sent_ns(values: Values, _reference_ns: int) -> int:
    """Date the first part. Its week number lasts until 2163."""
    return from_week(int(values["week"]) + FIRST_GPS_WEEK, values["tow_s"] + GPS_MINUS_BEIDOU_S)


def ephemeris(sat: int, values: Values, reference_ns: int) -> Records:
    """Make the record from the values of a whole set."""
    record = fields.ephemeris_record(sat, values, sent_ns(values, reference_ns))
    record["toe_ns"] += to_ns(GPS_MINUS_BEIDOU_S)
    record["toc_ns"] += to_ns(GPS_MINUS_BEIDOU_S)
    record["message"] = NavMessage.D2 if is_beidou_geo(sat) else NavMessage.D1
    record["accuracy_m"] = URA_M[int(values["ura_index"])]
    record["group_delay_s"] = (values["tgd1_s"], values["tgd2_s"])
    return record
