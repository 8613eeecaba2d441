"""u-blox's numbers for constellations, satellites and signals, as look-up arrays."""

import numpy as np

from fusion.gnss.signals import System, satellite
from fusion.numerics.arrays import Ints
from fusion.numerics.compiled import kernel

GNSS_IDS = {
    System.GPS: 0,
    System.SBAS: 1,
    System.GALILEO: 2,
    System.BEIDOU: 3,
    System.QZSS: 5,
    System.GLONASS: 6,
    System.NAVIC: 7,
}
SV_IDS = {
    System.GPS: range(1, 33),
    System.SBAS: range(120, 159),
    System.GALILEO: range(1, 37),
    System.BEIDOU: range(1, 64),
    System.QZSS: range(1, 11),
    System.GLONASS: range(1, 33),
    System.NAVIC: range(1, 15),
}
RINEX_CODES = {
    System.GPS: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    System.SBAS: {0: "1C"},
    System.GALILEO: {
        0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A",
    },
    System.BEIDOU: {
        0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I",
    },
    System.QZSS: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q"},
    System.GLONASS: {0: "1C", 2: "2C"},
    System.NAVIC: {0: "5A"},
}  # fmt: skip
"""By sigId."""

GNSS_ID_COUNT = 8
SIGNAL_ID_COUNT = 16


def _tables() -> tuple[Ints, Ints, Ints]:
    satellites = np.zeros((GNSS_ID_COUNT, 256), np.int64)
    bands = np.zeros((GNSS_ID_COUNT, SIGNAL_ID_COUNT), np.int64)
    attributes = np.zeros_like(bands)
    for system, gnss_id in GNSS_IDS.items():
        for sv_id in SV_IDS[system]:
            satellites[gnss_id, sv_id] = satellite(system, sv_id % 100)  # PRN 120 is S20
        for signal_id, code in RINEX_CODES[system].items():
            bands[gnss_id, signal_id] = int(code[0])
            attributes[gnss_id, signal_id] = ord(code[1])
    return satellites, bands, attributes


# By gnssId, then svId or sigId; 0 where there is none.
SATELLITES, BANDS, ATTRIBUTES = _tables()


@kernel
def satellite_of(gnss_id: int, sv_id: int) -> int:
    """Give navfuse's satellite number, or 0 for a satellite that the receiver cannot name."""
    return SATELLITES[gnss_id, sv_id] if gnss_id < GNSS_ID_COUNT else 0
