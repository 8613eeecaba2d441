"""GBAS messages 1, 2 and 11, with the fields of Guilbert (2016, section 3.2.3.4.3).

The bit order, the header's layout, the CRCs, Galileo's numbers, the dual-frequency measurement
types and the split of block 6 are navfuse's own: docs/gbas-ground.md lists them.
"""

import binascii
import functools
import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from fastcrc import crc32

from fusion.augmentation.gbas.bits import SLACK, Field, pack, size_of, unpack
from fusion.augmentation.gbas.station_data import StationData, decode_station, encode_station
from fusion.gnss.signals import SATELLITE_COUNT, System, satellite
from fusion.numerics.arrays import Bytes, Floats, Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel

MOST_MEASUREMENTS = 18
"""In one message. A linked pair holds twice as many."""
MOST_RECEIVERS = 4
HEADER_BYTES, CRC_BYTES = 6, 4
BLOCK_START = 0xAA

_Z_STEP_NS, _Z_COUNTS = 100_000_000, 12_000
_FIRST_GALILEO_ID, _MOST_NUMBER = 201, 36
_INVALID_SIGMA, _ABSENT_B = 255, -128
_PRC_STEP_M, _RRC_STEP_MPS, _SIGMA_STEP_M, _B_STEP_M = 0.01, 0.001, 0.02, 0.05
_MOST_CODE, _MOST_B = 32767, 127


class BadBlock(ValueError):
    """A block that must not be used. ``cause`` is ``bad_crc`` or ``malformed``."""

    def __init__(self, cause: str, why: str) -> None:
        super().__init__(why)
        self.cause = cause


class MeasurementType(IntEnum):
    """How the ranges were formed. The second band is L5 or E5a."""

    SINGLE = 0
    DIVERGENCE_FREE = 6
    IONOSPHERE_FREE = 7


class Link(IntEnum):
    """The additional-message flag."""

    ALONE = 0
    FIRST = 1
    SECOND = 3


TYPE1_DTYPE = aligned_dtype(
    sat=np.int16,  # 0 for a source that is neither GPS nor Galileo
    iod=np.uint8,  # the low eight bits of IODE or IODnav
    prc_m=np.float64,  # added to the smoothed range; takes out the station's atmosphere
    rrc_mps=np.float64,
    sigma_m=np.float64,  # NaN: do not use this satellite
    b_m=(np.float64, (MOST_RECEIVERS,)),  # NaN for a receiver that is not in prc_m
)
TYPE11_DTYPE = aligned_dtype(
    sat=np.int16,  # its IOD is that in the type 1 of the same Z-count
    prc_m=np.float64,
    rrc_mps=np.float64,
    sigma_100_m=np.float64,  # NaN in either: do not use this satellite
    sigma_30_m=np.float64,
)
_WIRE1 = np.dtype(
    [("id", "u1"), ("iod", "u1"), ("prc", ">i2"), ("rrc", ">i2"), ("sigma", "u1"), ("b", "i1", 4)]
)
_WIRE11 = np.dtype(
    [("id", "u1"), ("prc", ">i2"), ("rrc", ">i2"), ("sigma_100", "u1"), ("sigma_30", "u1")]
)
_HEAD11 = (
    Field("Z-count", 14),
    Field("additional-message flag", 2),
    Field("number of measurements", 5),
    Field("measurement type", 3),
    Field("ephemeris decorrelation", 8, 5e-6, is_bound=True),
)
_HEAD1 = (*_HEAD11, Field("ephemeris CRC", 16), Field("availability", 8, 10.0))
_HEAD1_BYTES, _HEAD11_BYTES = size_of(_HEAD1), size_of(_HEAD11)
_NO_AVAILABILITY_S = 2550.0

_SAT_OF_ID, _ID_OF_SAT = np.zeros(256, np.int16), np.zeros(SATELLITE_COUNT, np.uint8)
for _system, _first_id in ((System.GPS, 1), (System.GALILEO, _FIRST_GALILEO_ID)):
    _numbers = np.arange(_MOST_NUMBER)
    _SAT_OF_ID[_first_id + _numbers] = satellite(_system, 1) + _numbers
    _ID_OF_SAT[satellite(_system, 1) + _numbers] = _first_id + _numbers
HAS_ID = _ID_OF_SAT > 0
"""By satellite: whether a message can name it."""
_SIGMA_OF_CODE = np.append(_SIGMA_STEP_M * np.arange(_INVALID_SIGMA), np.nan)
_B_OF_CODE = _B_STEP_M * np.arange(256).astype(np.int8)
_B_OF_CODE[_ABSENT_B] = np.nan


@dataclass(frozen=True, slots=True, eq=False)
class Type1:
    """Corrections to ranges smoothed over 100 s."""

    station: str
    z_count: int
    """Tenths of a second since the last 20 minutes of GPS time began."""
    measurements: Records
    """``TYPE1_DTYPE``"""
    measurement_type: MeasurementType = MeasurementType.SINGLE
    link: Link = Link.ALONE
    decorrelation: float = 0.0
    """P, in m/m."""
    ephemeris_crc: int = 0
    """Of the first satellite's ephemeris."""
    availability_s: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Type11:
    """Corrections to ranges smoothed over 30 s."""

    station: str
    z_count: int
    measurements: Records
    """``TYPE11_DTYPE``"""
    measurement_type: MeasurementType = MeasurementType.SINGLE
    link: Link = Link.ALONE
    decorrelation: float = 0.0


Type2: TypeAlias = StationData
Message: TypeAlias = Type1 | Type2 | Type11


def z_count_of(t_ns: int) -> int:
    return (t_ns + _Z_STEP_NS // 2) // _Z_STEP_NS % _Z_COUNTS


def z_count_time_ns(z_count: int, near_ns: int) -> int:
    """Give the GPS time of a Z-count, which must be within ten minutes of ``near_ns``."""
    period_ns = _Z_COUNTS * _Z_STEP_NS
    return near_ns + (z_count * _Z_STEP_NS - near_ns + period_ns // 2) % period_ns - period_ns // 2


def ephemeris_crc(eph: Record) -> int:
    """Sum up an orbit in its broadcast steps, which are the same from a receiver and a file."""
    steps = (
        int(eph["toe_ns"]) // 10**9,
        round(float(eph["sqrt_a"]) * 2**19),
        round(float(eph["eccentricity"]) * 2**33),
        round(float(eph["m0_rad"]) / math.pi * 2**31) % 2**32,
    )
    return binascii.crc_hqx(struct.pack(">4q", *steps), 0)


def encode(message: Message) -> bytes:
    """Give a whole block; ``ValueError`` for a value that its field cannot hold.

    Sigmas are rounded up. A satellite whose own figures do not fit is sent as invalid.
    """
    match message:
        case Type1():
            number, body = 1, _encode_1(message)
        case Type11():
            number, body = 11, _encode_11(message)
        case StationData():
            number, body = 2, encode_station(message)
    size = HEADER_BYTES + len(body) + CRC_BYTES
    block = bytes([BLOCK_START, *_pack_name(message.station), number, size]) + body
    return block + crc32.aixm(block).to_bytes(CRC_BYTES)


def is_intact(block: bytes) -> bool:
    """Tell whether a block has its stated length and passes its CRC."""
    is_whole = len(block) >= HEADER_BYTES + CRC_BYTES and block[HEADER_BYTES - 1] == len(block)
    return is_whole and crc32.aixm(block) == 0


def decode(block: bytes) -> Message | None:
    """Read a block, or raise ``BadBlock``. ``None`` is for a test block or an unknown type."""
    if not is_intact(block):
        raise BadBlock("bad_crc", "a GBAS block fails its length or its CRC")
    if block[0] != BLOCK_START:
        return None
    station, number, body = _unpack_name(block[1:4]), block[4], block[HEADER_BYTES:-CRC_BYTES]
    try:
        if number == 2:
            return decode_station(station, body)
        if number in (1, 11) and len(body) > 2 and body[2] & 7 not in _KNOWN_TYPES:
            return None
        if number == 1:
            return _decode_1(station, body)
        return _decode_11(station, body) if number == 11 else None
    except ValueError as error:
        raise BadBlock("malformed", f"a GBAS message of type {number}: {error}") from error


_KNOWN_TYPES = frozenset(MeasurementType)


def _pack_name(name: str) -> bytes:
    """Six bits a character: the low ones of its ASCII code."""
    if len(name) > 4 or not all(" " <= letter <= "_" for letter in name):
        raise ValueError(f"station is {name!r}, not up to four capitals or digits")
    return pack([Field("station", 6)] * 4, [ord(letter) & 63 for letter in name.ljust(4)])


@functools.lru_cache(maxsize=8)
def _unpack_name(data: bytes) -> str:
    word = int.from_bytes(data)
    return bytes([((word >> shift & 63) ^ 32) + 32 for shift in (18, 12, 6, 0)]).decode().rstrip()


def _head(message: Type1 | Type11) -> list[float]:
    count = len(message.measurements)
    _check_head(message.z_count, count)
    return [message.z_count, message.link, count, message.measurement_type, message.decorrelation]


def _check_head(z_count: float, count: float) -> None:
    if count > MOST_MEASUREMENTS:
        raise ValueError(f"{count} measurements are over {MOST_MEASUREMENTS}")
    if z_count >= _Z_COUNTS:
        raise ValueError(f"a Z-count of {z_count} is past 20 minutes")


def _to_wire(rows: Records, layout: np.dtype) -> tuple[Records, Floats]:
    """Fill what both types share. The second array is NaN where a correction does not fit."""
    if not HAS_ID[rows["sat"]].all():
        raise ValueError("only GPS and Galileo satellites 1 to 36 have a ranging source ID")
    wire = np.zeros(len(rows), layout)
    prc, rrc = np.rint(rows["prc_m"] / _PRC_STEP_M), np.rint(rows["rrc_mps"] / _RRC_STEP_MPS)
    fits = (abs(prc) <= _MOST_CODE) & (abs(rrc) <= _MOST_CODE)
    wire["id"] = _ID_OF_SAT[rows["sat"]]
    wire["prc"], wire["rrc"] = np.where(fits, prc, 0), np.where(fits, rrc, 0)
    return wire, np.where(fits, 1.0, np.nan)


def _sigma_codes(sigma_m: Floats) -> Floats:
    codes = np.ceil(sigma_m / _SIGMA_STEP_M - SLACK)
    return np.where((codes >= 0) & (codes < _INVALID_SIGMA), codes, _INVALID_SIGMA)


def _encode_1(message: Type1) -> bytes:
    rows = message.measurements
    wire, fits = _to_wire(rows, _WIRE1)
    b = np.rint(rows["b_m"] / _B_STEP_M)
    fits[(abs(b) > _MOST_B).any(axis=1)] = np.nan
    wire["iod"], wire["sigma"] = rows["iod"], _sigma_codes(rows["sigma_m"] * fits)
    wire["b"] = np.where(abs(b) <= _MOST_B, b, _ABSENT_B)
    left_s = message.availability_s
    left_s = _NO_AVAILABILITY_S if left_s is None else min(left_s, _NO_AVAILABILITY_S - 10.0)
    return pack(_HEAD1, [*_head(message), message.ephemeris_crc, left_s]) + wire.tobytes()


def _encode_11(message: Type11) -> bytes:
    rows = message.measurements
    wire, fits = _to_wire(rows, _WIRE11)
    wire["sigma_100"] = _sigma_codes(rows["sigma_100_m"] * fits)
    wire["sigma_30"] = _sigma_codes(rows["sigma_30_m"] * fits)
    return pack(_HEAD11, _head(message)) + wire.tobytes()


def _from_wire(data: bytes, count: float, wired: np.dtype) -> Bytes:
    """Give a row of bytes for each measurement. Field by field, NumPy takes five times as long."""
    if len(data) != count * wired.itemsize:
        raise ValueError(f"{len(data)} bytes are not {count} measurements")
    return np.ndarray((int(count), wired.itemsize), np.uint8, data)


@kernel
def _read_correction(row: Record, wire: Bytes, at: int) -> None:
    row["sat"] = _SAT_OF_ID[wire[0]]
    row["prc_m"] = _PRC_STEP_M * (256 * np.int8(wire[at]) + wire[at + 1])
    row["rrc_mps"] = _RRC_STEP_MPS * (256 * np.int8(wire[at + 2]) + wire[at + 3])


@kernel
def _read_1(wire: Bytes, rows: Records) -> None:
    for i in range(len(rows)):
        _read_correction(rows[i], wire[i], 2)
        rows[i]["iod"], rows[i]["sigma_m"] = wire[i, 1], _SIGMA_OF_CODE[wire[i, 6]]
        for receiver in range(MOST_RECEIVERS):
            rows[i]["b_m"][receiver] = _B_OF_CODE[wire[i, 7 + receiver]]


@kernel
def _read_11(wire: Bytes, rows: Records) -> None:
    for i in range(len(rows)):
        _read_correction(rows[i], wire[i], 1)
        rows[i]["sigma_100_m"] = _SIGMA_OF_CODE[wire[i, 5]]
        rows[i]["sigma_30_m"] = _SIGMA_OF_CODE[wire[i, 6]]


def _decode_1(station: str, body: bytes) -> Type1:
    z_count, link, count, kind, decorrelation, crc, left_s = unpack(_HEAD1, body)
    _check_head(z_count, count)
    rows = np.zeros(int(count), TYPE1_DTYPE)
    _read_1(_from_wire(body[_HEAD1_BYTES:], count, _WIRE1), rows)
    head = station, int(z_count), rows, MeasurementType(int(kind)), Link(int(link)), decorrelation
    return Type1(*head, int(crc), None if left_s == _NO_AVAILABILITY_S else left_s)


def _decode_11(station: str, body: bytes) -> Type11:
    z_count, link, count, kind, decorrelation = unpack(_HEAD11, body)
    _check_head(z_count, count)
    rows = np.zeros(int(count), TYPE11_DTYPE)
    _read_11(_from_wire(body[_HEAD11_BYTES:], count, _WIRE11), rows)
    head = station, int(z_count), rows, MeasurementType(int(kind)), Link(int(link)), decorrelation
    return Type11(*head)
