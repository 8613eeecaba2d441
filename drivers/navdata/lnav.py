"""The legacy navigation message of GPS (IS-GPS-200) and QZSS.

A subframe is an integer of 240 bits: ten words of 24 upright data bits, without parity.
"""

from collections.abc import Mapping, Sequence

from drivers.navdata import fields
from drivers.navdata.fields import NO_ACCURACY_M, SEMICIRCLE_RAD, Field, Layout, Values, signed
from fusion.earth.time import DAY_S, WEEK_S, from_week
from fusion.gnss.signals import System, system_of
from fusion.measurements import Klobuchar, NavMessage
from fusion.numerics.arrays import Records

WORD_COUNT = 10
SUBFRAME_BITS = 240
SUBFRAME_S = 6
PREAMBLE = 0x8B

HEADER: Layout = {
    "preamble": Field(0, 8),
    "next_tow_s": Field(24, 17, SUBFRAME_S),  # when the next subframe starts
    "alert": Field(41, 1),
    "subframe": Field(43, 3),
}
EPHEMERIS: Mapping[int, Layout] = {
    1: {
        "week": Field(48, 10),
        "ura_index": Field(60, 4),
        "health": Field(64, 6),
        "iodc_high": Field(70, 2, 256),
        "tgd_s": signed(160, 8, 2**-31),
        "issue": Field(168, 8),  # the low byte of IODC here, IODE in the other two
        "toc_s": Field(176, 16, 16),
        "af2_sps2": signed(192, 8, 2**-55),
        "af1_sps": signed(200, 16, 2**-43),
        "af0_s": signed(216, 22, 2**-31),
    },
    2: {
        "issue": Field(48, 8),
        "crs_m": signed(56, 16, 2**-5),
        "delta_n_radps": signed(72, 16, 2**-43 * SEMICIRCLE_RAD),
        "m0_rad": signed(88, 32, 2**-31 * SEMICIRCLE_RAD),
        "cuc_rad": signed(120, 16, 2**-29),
        "eccentricity": Field(136, 32, 2**-33),
        "cus_rad": signed(168, 16, 2**-29),
        "sqrt_a": Field(184, 32, 2**-19),
        "toe_s": Field(216, 16, 16),
        "long_fit": Field(232, 1),
    },
    3: {
        "cic_rad": signed(48, 16, 2**-29),
        "omega0_rad": signed(64, 32, 2**-31 * SEMICIRCLE_RAD),
        "cis_rad": signed(96, 16, 2**-29),
        "i0_rad": signed(112, 32, 2**-31 * SEMICIRCLE_RAD),
        "crc_m": signed(144, 16, 2**-5),
        "perigee_rad": signed(160, 32, 2**-31 * SEMICIRCLE_RAD),
        "omega_dot_radps": signed(192, 24, 2**-43 * SEMICIRCLE_RAD),
        "issue": Field(216, 8),
        "i_dot_radps": signed(224, 14, 2**-43 * SEMICIRCLE_RAD),
    },
}
"""By subframe number."""
PAGE: Layout = {"page_id": Field(50, 6)}
"""What subframes 4 and 5 start with."""
IONOSPHERE_UTC_PAGE_ID = 56
IONOSPHERE_UTC: Layout = {
    "alpha0": signed(56, 8, 2**-30),
    "alpha1": signed(64, 8, 2**-27),
    "alpha2": signed(72, 8, 2**-24),
    "alpha3": signed(80, 8, 2**-24),
    "beta0": signed(88, 8, 2.0**11),
    "beta1": signed(96, 8, 2.0**14),
    "beta2": signed(104, 8, 2.0**16),
    "beta3": signed(112, 8, 2.0**16),
    "leap_s": signed(192, 8),
    "leap_week": Field(200, 8),
    "leap_day": Field(208, 8),  # the leap second ends this UTC day; Sunday is 1
    "future_leap_s": signed(216, 8),
}

URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 13)), NO_ACCURACY_M)
"""The nominal value of each index, as in RINEX."""
PARITY_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
"""The data bits that each of a word's six parity bits sums."""

CARRY = (0b000000, 0b010110, 0b101001, 0b111111)
"""What the previous word's last two bits add to the parity, by their value."""
# The same where a receiver inverts the parity along with the data.
_CARRY_OF_INVERTED_WORDS = {0b000000, 0b101001}
_NO_TGD_S = -128 * 2**-31
# A set flag says only "longer", so it gets the shortest interval that it can mean.
_FIT_HOURS = {System.GPS: (4, 6), System.QZSS: (2, 2)}


def parity(data: int) -> int:
    """Give the six parity bits of 24 data bits, before the previous word's carry."""
    bits = 0
    for mask in PARITY_MASKS:
        bits = bits << 1 | (data & mask).bit_count() & 1
    return bits


def strip_parity(words: Sequence[int]) -> int | None:
    """Join ten words of 24 upright data bits and 6 parity bits; None if one fails its parity.

    The parity is as broadcast, or else inverted whenever the data were, as u-blox gives it. That
    hides the bits carried from word to word, so either carry passes; one wrong bit never does.
    """
    subframe = 0
    carries = []
    for word in words:
        data = (word >> 6) & 0xFFFFFF
        carries.append(parity(data) ^ (word & 0x3F))
        subframe = subframe << 24 | data
    if _CARRY_OF_INVERTED_WORDS.issuperset(carries):
        return subframe
    return subframe if carries == [CARRY[word & 3] for word in (0, *words[:-1])] else None


def health(values: Values) -> int:
    """Give the RINEX health field from subframe 1."""
    return int(values["health"])


def sent_ns(values: Values, reference_ns: int) -> int:
    """Date the end of subframe 1."""
    start_s = (values["next_tow_s"] - SUBFRAME_S) % WEEK_S
    week = fields.full_week(int(values["week"]), 1024, reference_ns)
    return from_week(week, start_s + SUBFRAME_S)


def ephemeris(sat: int, values: Values, reference_ns: int) -> Records:
    """Make the record from the values of subframes 1 to 3, with the header of subframe 1."""
    record = fields.ephemeris_record(sat, values, sent_ns(values, reference_ns))
    record["message"] = NavMessage.LNAV
    record["iode"] = values["issue"]
    record["iodc"] = values["iodc_high"] + values["issue"]
    record["fit_interval_s"] = 3600 * _FIT_HOURS[system_of(sat)][int(values["long_fit"])]
    # The alert flag says that the range may be worse than the URA, so that is no prediction.
    record["accuracy_m"] = NO_ACCURACY_M if values["alert"] else URA_M[int(values["ura_index"])]
    record["group_delay_s"] = (0.0 if values["tgd_s"] == _NO_TGD_S else values["tgd_s"], 0.0)
    return record


def klobuchar(page: Values) -> Klobuchar:
    """Give the coefficients of the ionosphere and UTC page."""
    return Klobuchar(
        (page["alpha0"], page["alpha1"], page["alpha2"], page["alpha3"]),
        (page["beta0"], page["beta1"], page["beta2"], page["beta3"]),
    )


def leap_seconds(page: Values, t_ns: int) -> int:
    """Give GPS minus UTC at ``t_ns``: a page goes on announcing a leap second after it."""
    week = fields.full_week(int(page["leap_week"]), 256, t_ns)
    leap_ns = from_week(week, page["leap_day"] * DAY_S + page["future_leap_s"])
    return int(page["future_leap_s"] if t_ns >= leap_ns else page["leap_s"])
