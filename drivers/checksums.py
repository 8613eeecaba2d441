"""Compiled checksums over ``data[start:stop]``, callable from other kernels."""

import numpy as np

from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel

_CRC24Q_POLYNOMIAL = 0x1864CFB


def _crc24q_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc <<= 1
        if crc >> 24:
            crc ^= _CRC24Q_POLYNOMIAL
    return crc


_CRC24Q_TABLE = np.array([_crc24q_of_byte(byte) for byte in range(256)], dtype=np.int64)


def as_array(data: bytes) -> Bytes:
    """View bytes as the read-only array that the kernels are compiled for."""
    return np.frombuffer(data, np.uint8)


@kernel
def crc24q(data: Bytes, start: int, stop: int) -> int:
    """Give the CRC-24Q of RTCM 3, Galileo and SBAS. Over a message and its CRC it is 0."""
    crc = 0
    for i in range(start, stop):
        crc = ((crc << 8) & 0xFFFFFF) ^ _CRC24Q_TABLE[(crc >> 16) ^ np.int64(data[i])]
    return crc


@kernel
def fletcher8(data: Bytes, start: int, stop: int) -> int:
    """Give UBX's two running sums, with the one that is sent first in the low byte."""
    first = second = np.int64(0)
    for i in range(start, stop):
        first += data[i]
        second += first
    return int((first & 0xFF) | (second & 0xFF) << 8)


@kernel
def xor8(data: Bytes, start: int, stop: int) -> int:
    """Give the checksum of NMEA 0183."""
    total = np.int64(0)
    for i in range(start, stop):
        total ^= data[i]
    return int(total)
