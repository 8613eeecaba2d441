"""Galileo's F/NAV message on E5a-I (Open Service interface control document).

A page is an integer of 238 bits: its type, its data and its CRC, without the tail.
"""

from collections.abc import Mapping

from drivers.checksums import as_array, crc24q
from drivers.navdata import inav
from drivers.navdata.fields import SEMICIRCLE_RAD, Field, Layout, Values, signed
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Records

PAGE_BITS = 238
HEADER: Layout = {"page_type": Field(0, 6)}
EPHEMERIS: Mapping[int, Layout] = {
    1: {
        "sv_id": Field(6, 6),
        "issue": Field(12, 10),
        "toc_s": Field(22, 14, 60),
        "af0_s": signed(36, 31, 2**-34),
        "af1_sps": signed(67, 21, 2**-46),
        "af2_sps2": signed(88, 6, 2**-59),
        "sisa_index": Field(94, 8),
        "bgd_e5a_s": signed(143, 10, 2**-32),
        "e5a_health": Field(153, 2),
        "week": Field(155, 12),
        "tow_s": Field(167, 20),
        "e5a_invalid": Field(187, 1),
    },
    2: {
        "issue": Field(6, 10),
        "m0_rad": signed(16, 32, 2**-31 * SEMICIRCLE_RAD),
        "omega_dot_radps": signed(48, 24, 2**-43 * SEMICIRCLE_RAD),
        "eccentricity": Field(72, 32, 2**-33),
        "sqrt_a": Field(104, 32, 2**-19),
        "omega0_rad": signed(136, 32, 2**-31 * SEMICIRCLE_RAD),
        "i_dot_radps": signed(168, 14, 2**-43 * SEMICIRCLE_RAD),
    },
    3: {
        "issue": Field(6, 10),
        "i0_rad": signed(16, 32, 2**-31 * SEMICIRCLE_RAD),
        "perigee_rad": signed(48, 32, 2**-31 * SEMICIRCLE_RAD),
        "delta_n_radps": signed(80, 16, 2**-43 * SEMICIRCLE_RAD),
        "cuc_rad": signed(96, 16, 2**-29),
        "cus_rad": signed(112, 16, 2**-29),
        "crc_m": signed(128, 16, 2**-5),
        "crs_m": signed(144, 16, 2**-5),
        "toe_s": Field(160, 14, 60),
    },
    4: {
        "issue": Field(6, 10),
        "cic_rad": signed(16, 16, 2**-29),
        "cis_rad": signed(32, 16, 2**-29),
    },
}
"""By page type."""

_PAGE_BYTES = 30  # with zero bits in front


def passes_crc(page: int) -> bool:
    """Check a page against its CRC."""
    return bool(crc24q(as_array(page.to_bytes(_PAGE_BYTES)), 0, _PAGE_BYTES) == 0)


def health(values: Values) -> int:
    """Give the RINEX health field from page 1."""
    return int(values["e5a_invalid"]) << 3 | int(values["e5a_health"]) << 4


def ephemeris(sat: int, values: Values, reference_ns: int) -> Records:
    """Make the record from the values of pages 1 to 4."""
    record = inav.galileo_record(sat, values, reference_ns)
    record["message"] = NavMessage.FNAV
    record["health"] = health(values)
    return record
