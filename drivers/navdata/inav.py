"""Galileo's I/NAV message on E1-B and E5b-I (Open Service interface control document).

A page is an even and an odd part, here without their tails. It carries one word of 128 bits.
"""

from collections.abc import Mapping

from drivers.checksums import as_array, crc24q
from drivers.navdata import fields
from drivers.navdata.fields import SEMICIRCLE_RAD, Field, Layout, Values, signed, unpack
from fusion.earth.time import from_week
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Records

EVEN_BITS = 114
ODD_BITS = 106
"""As far as the end of the CRC."""
WORD_BITS = 128
FIRST_GPS_WEEK = 1024
"""The GPS week in which Galileo's week count starts."""

EVEN_PART: Layout = {"odd": Field(0, 1), "alert": Field(1, 1), "data": Field(2, 112)}
ODD_PART: Layout = {"odd": Field(0, 1), "alert": Field(1, 1), "data": Field(2, 16)}
HEADER: Layout = {"word_type": Field(0, 6)}
EPHEMERIS: Mapping[int, Layout] = {
    1: {
        "issue": Field(6, 10),
        "toe_s": Field(16, 14, 60),
        "m0_rad": signed(30, 32, 2**-31 * SEMICIRCLE_RAD),
        "eccentricity": Field(62, 32, 2**-33),
        "sqrt_a": Field(94, 32, 2**-19),
    },
    2: {
        "issue": Field(6, 10),
        "omega0_rad": signed(16, 32, 2**-31 * SEMICIRCLE_RAD),
        "i0_rad": signed(48, 32, 2**-31 * SEMICIRCLE_RAD),
        "perigee_rad": signed(80, 32, 2**-31 * SEMICIRCLE_RAD),
        "i_dot_radps": signed(112, 14, 2**-43 * SEMICIRCLE_RAD),
    },
    3: {
        "issue": Field(6, 10),
        "omega_dot_radps": signed(16, 24, 2**-43 * SEMICIRCLE_RAD),
        "delta_n_radps": signed(40, 16, 2**-43 * SEMICIRCLE_RAD),
        "cuc_rad": signed(56, 16, 2**-29),
        "cus_rad": signed(72, 16, 2**-29),
        "crc_m": signed(88, 16, 2**-5),
        "crs_m": signed(104, 16, 2**-5),
        "sisa_index": Field(120, 8),
    },
    4: {
        "issue": Field(6, 10),
        "sv_id": Field(16, 6),
        "cic_rad": signed(22, 16, 2**-29),
        "cis_rad": signed(38, 16, 2**-29),
        "toc_s": Field(54, 14, 60),
        "af0_s": signed(68, 31, 2**-34),
        "af1_sps": signed(99, 21, 2**-46),
        "af2_sps2": signed(120, 6, 2**-59),
    },
    5: {
        "bgd_e5a_s": signed(47, 10, 2**-32),
        "bgd_e5b_s": signed(57, 10, 2**-32),
        "e5b_health": Field(67, 2),
        "e1b_health": Field(69, 2),
        "e5b_invalid": Field(71, 1),
        "e1b_invalid": Field(72, 1),
        "week": Field(73, 12),
        "tow_s": Field(85, 20),
    },
}
"""By word type."""
UTC_WORD = 6
UTC: Layout = {
    "leap_s": signed(62, 8),
    "leap_week": Field(86, 8),
    "leap_day": Field(94, 3),
    "future_leap_s": signed(97, 8),
    "tow_s": Field(105, 20),
}

RINEX_HEALTH_SHIFTS = {"e1b_invalid": 0, "e1b_health": 1, "e5b_invalid": 6, "e5b_health": 7}
SISA_M = tuple(
    cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16))
)
"""By index. The higher ones are spare, or say that there is no prediction."""

_PAGE_BYTES = 28  # both parts, with zero bits in front


def is_alert(even: int, odd: int) -> bool:
    """Tell an alert page, whose content is reserved, from a nominal one."""
    return bool((even >> (EVEN_BITS - 2) | odd >> (ODD_BITS - 2)) & 1)


def data_word(even: int, odd: int) -> int | None:
    """Give the word of a nominal page; None if its parts are out of order or fail the CRC."""
    first, second = unpack(EVEN_PART, even, EVEN_BITS), unpack(ODD_PART, odd, ODD_BITS)
    page = as_array((even << ODD_BITS | odd).to_bytes(_PAGE_BYTES))
    if first["odd"] or not second["odd"] or crc24q(page, 0, _PAGE_BYTES) != 0:
        return None
    return int(first["data"]) << ODD_PART["data"].width | int(second["data"])


def health(values: Values) -> int:
    """Give the RINEX health field from word 5."""
    return sum(int(values[name]) << shift for name, shift in RINEX_HEALTH_SHIFTS.items())


def sent_ns(values: Values, reference_ns: int) -> int:
    """Date word 5. Galileo time is taken as GPS time; they differ by nanoseconds."""
    week = fields.full_week(int(values["week"]) + FIRST_GPS_WEEK, 4096, reference_ns)
    return from_week(week, values["tow_s"])


def sisa_m(index: int) -> float:
    return SISA_M[index] if index < len(SISA_M) else fields.NO_ACCURACY_M


def galileo_record(sat: int, values: Values, reference_ns: int) -> Records:
    """Make a record of what I/NAV and F/NAV have in common."""
    record = fields.ephemeris_record(sat, values, sent_ns(values, reference_ns))
    record["iode"] = record["iodc"] = values["issue"]
    record["accuracy_m"] = sisa_m(int(values["sisa_index"]))
    record["group_delay_s"] = (values["bgd_e5a_s"], values.get("bgd_e5b_s", 0.0))
    return record


def ephemeris(sat: int, values: Values, reference_ns: int) -> Records:
    """Make the record from the values of words 1 to 5."""
    record = galileo_record(sat, values, reference_ns)
    record["message"] = NavMessage.INAV
    record["health"] = health(values)
    return record
