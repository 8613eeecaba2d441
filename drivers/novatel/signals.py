"""NovAtel's numbers for constellations, satellites and signals, as look-up arrays."""

import numpy as np

from fusion.gnss.signals import BAND_HZ, System, glonass_carrier_hz, satellite
from fusion.numerics.arrays import Floats, Ints

SYSTEMS = (
    System.GPS, System.GLONASS, System.SBAS, System.GALILEO, System.BEIDOU, System.QZSS,
    System.NAVIC,
)  # fmt: skip
"""In the order of the tracking status."""
PRNS = {
    System.GPS: range(1, 33),
    System.GLONASS: range(38, 62),
    System.SBAS: range(120, 159),
    System.GALILEO: range(1, 37),
    System.BEIDOU: range(1, 64),
    System.QZSS: range(193, 203),
    System.NAVIC: range(1, 15),
}
PRN_OFFSETS = dict.fromkeys(System, 0) | {System.GLONASS: 37, System.SBAS: 100, System.QZSS: 192}
"""PRN minus the number in the RINEX name."""
RINEX_CODES = {
    System.GPS: {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"},
    System.GLONASS: {0: "1C", 1: "2C", 5: "2P", 6: "3Q"},
    System.SBAS: {0: "1C", 6: "5I"},
    System.GALILEO: {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"},
    System.BEIDOU: {
        0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D",
    },
    System.QZSS: {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 27: "6L"},
    System.NAVIC: {0: "5A"},
}  # fmt: skip
"""By signal type."""

PHASE_LOCK, PARITY_KNOWN, CODE_LOCK, HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
SYSTEM_SHIFT, SYSTEM_IDS = 16, 8
SIGNAL_SHIFT, SIGNAL_TYPES = 21, 32
CHANNELS = 14
"""GLONASS channels, which logs number from 0 for -7."""


def satellite_of(system: System, prn: int) -> int:
    """Give navfuse's satellite number; ``ValueError`` if the system has no such PRN."""
    if prn not in PRNS[system]:
        raise ValueError(f"{system.name} has no PRN {prn}")
    return satellite(system, prn - PRN_OFFSETS[system])


def _tables() -> tuple[Ints, Ints, Ints, Floats]:
    satellites = np.zeros((SYSTEM_IDS, 256), np.int64)
    bands = np.zeros((SYSTEM_IDS, SIGNAL_TYPES), np.int64)
    attributes = np.zeros_like(bands)
    carriers_hz = np.full((SYSTEM_IDS, SIGNAL_TYPES, CHANNELS + 1), np.nan)
    for system_id, system in enumerate(SYSTEMS):
        satellites[system_id, PRNS[system]] = [satellite_of(system, prn) for prn in PRNS[system]]
        for signal, code in RINEX_CODES[system].items():
            bands[system_id, signal] = band = int(code[0])
            attributes[system_id, signal] = ord(code[1])
            carriers_hz[system_id, signal] = BAND_HZ[system, band]
            if system is System.GLONASS and band <= 2:
                for k in range(CHANNELS):
                    carriers_hz[system_id, signal, k] = glonass_carrier_hz(band, k - 7)
    return satellites, bands, attributes, carriers_hz


# By system id, then PRN or signal type; 0 where there is none. Carriers go on by GLONASS channel,
# whose last entry stands for every impossible one.
SATELLITES, BANDS, ATTRIBUTES, CARRIERS_HZ = _tables()
