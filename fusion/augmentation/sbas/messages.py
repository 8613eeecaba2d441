"""What each type of message says. A slot is a place among the mask's satellites, from 0."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from fusion.augmentation.sbas.frames import Reader, type_of
from fusion.earth.vectors import ZERO, Vector
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS

SLOTS, BLOCK_SLOTS, BLOCK_POINTS = 51, 13, 15
_STEP_M = 0.125
_CLOCK_STEP_M = SPEED_OF_LIGHT_MPS * 2.0**-31


class Mask(NamedTuple):
    """Type 1."""

    iodp: int
    prns: tuple[int, ...]


class Fast(NamedTuple):
    """Types 2 to 5, and half of 24."""

    iodp: int
    iodf: int
    block: int
    corrections_m: list[float]
    udreis: list[int]


class Integrity(NamedTuple):
    """Type 6."""

    iodfs: list[int]
    udreis: list[int]


class FastDegradation(NamedTuple):
    """Type 7."""

    iodp: int
    latency_s: int
    indicators: list[int]


class Degradation(NamedTuple):
    """Type 10, without the terms for ranging on the SBAS satellite itself."""

    b_rrc_m: float
    c_ltc_lsb_m: float
    c_ltc_v1_mps: float
    i_ltc_v1_s: int
    c_ltc_v0_m: float
    i_ltc_v0_s: int
    c_er_m: float
    c_iono_step_m: float
    i_iono_s: int
    c_iono_ramp_mps: float
    rss_udre: bool
    rss_iono: bool
    c_covariance: float


class GridMask(NamedTuple):
    """Type 18."""

    bands: int
    band: int
    iodi: int
    places: tuple[int, ...]


class LongTerm(NamedTuple):
    """One satellite's part of type 25 or 24."""

    iodp: int
    slot: int
    iode: int
    offset_e_m: Vector
    clock_m: float
    velocity_e_mps: Vector = ZERO
    drift_mps: float = 0.0
    time_of_day_s: int | None = None
    """Only with velocity code 1."""


class Delays(NamedTuple):
    """Type 26: for each point, its vertical delay in eighths of a metre and its GIVEI."""

    band: int
    block: int
    points: list[tuple[int, int]]
    iodi: int


class Region(NamedTuple):
    lat_1_deg: int
    lon_1_deg: int
    lat_2_deg: int
    lon_2_deg: int
    is_square: bool


class ServiceArea(NamedTuple):
    """Type 27."""

    iods: int
    messages: int
    number: int
    priority: int
    inside: int
    outside: int
    regions: list[Region]


class Covariance(NamedTuple):
    """One satellite's part of type 28."""

    iodp: int
    slot: int
    scale: float
    diagonal: list[int]
    above: list[int]
    """Of the Cholesky factor, row by row."""


OfSatellites: TypeAlias = Fast | Integrity | FastDegradation | LongTerm | Covariance
Part: TypeAlias = Mask | OfSatellites | Degradation | GridMask | Delays | ServiceArea


def decode(bits: int, as_type: int | None = None) -> list[Part]:
    """Give nothing for a type that corrects nothing, such as an almanac."""
    kind = type_of(bits) if as_type is None else as_type
    if 2 <= kind <= 5:
        return _fast(Reader(bits), kind - 2)
    return _DECODERS[kind](Reader(bits)) if kind in _DECODERS else []


def _mask(read: Reader) -> list[Part]:
    prns = tuple(place + 1 for place in read.set_bits(210))
    return [Mask(read.unsigned(2), prns[:SLOTS])]


def _metres(read: Reader, count: int) -> list[float]:
    return [_STEP_M * code for code in read.several(count, 12, signed=True)]


def _fast(read: Reader, block: int) -> list[Part]:
    iodf, iodp = read.several(2, 2)
    return [Fast(iodp, iodf, block, _metres(read, BLOCK_SLOTS), read.several(BLOCK_SLOTS, 4))]


def _integrity(read: Reader) -> list[Part]:
    return [Integrity(read.several(4, 2), read.several(SLOTS, 4))]


def _fast_degradation(read: Reader) -> list[Part]:
    latency_s, iodp, _ = read.unsigned(4), *read.several(2, 2)
    return [FastDegradation(iodp, latency_s, read.several(SLOTS, 4))]


def _degradation(read: Reader) -> list[Part]:
    take = read.unsigned
    orbit = 2e-3 * take(10), 2e-3 * take(10), 5e-5 * take(10), take(9), 2e-3 * take(10), take(9)
    take(29)
    rest = 0.5 * take(6), 1e-3 * take(10), take(9), 5e-6 * take(10)
    return [Degradation(*orbit, *rest, bool(take(1)), bool(take(1)), 0.1 * take(7))]


def _grid_mask(read: Reader) -> list[Part]:
    return [GridMask(read.unsigned(4), read.unsigned(4), read.unsigned(2), read.set_bits(201))]


def _vector(read: Reader, width: int, step: float) -> Vector:
    x, y, z = read.several(3, width, signed=True)
    return step * x, step * y, step * z


def _long_term_half(read: Reader) -> list[Part]:
    """A number of 0 marks an empty place."""
    if read.unsigned(1):
        slot, iode = read.unsigned(6) - 1, read.unsigned(8)
        state = _vector(read, 11, _STEP_M), _CLOCK_STEP_M * read.signed(11)
        rates = _vector(read, 8, 2.0**-11), _CLOCK_STEP_M / 256 * read.signed(8)
        time_of_day_s = 16 * read.unsigned(13)
        found = [LongTerm(read.unsigned(2), slot, iode, *state, *rates, time_of_day_s)]
    else:
        pair = [
            (read.unsigned(6), read.unsigned(8), _vector(read, 9, _STEP_M), read.signed(10))
            for _ in range(2)
        ]
        iodp = read.unsigned(3) >> 1
        found = [
            LongTerm(iodp, number - 1, iode, offset_e_m, _CLOCK_STEP_M * clock)
            for number, iode, offset_e_m, clock in pair
        ]
    return [each for each in found if each.slot >= 0]


def _mixed(read: Reader) -> list[Part]:
    corrections_m, udreis = _metres(read, 6), read.several(6, 4)
    iodp, block, iodf, _, _ = read.several(5, 2)
    return [Fast(iodp, iodf, block, corrections_m, udreis), *_long_term_half(read)]


def _long_term(read: Reader) -> list[Part]:
    return _long_term_half(read) + _long_term_half(read)


def _delays(read: Reader) -> list[Part]:
    band, block = read.several(2, 4)
    points = [divmod(code, 16) for code in read.several(BLOCK_POINTS, 13)]
    return [Delays(band, block, points, read.unsigned(2))]


def _service_area(read: Reader) -> list[Part]:
    iods, more, number, count = read.several(4, 3)
    priority, inside, outside = read.unsigned(2), *read.several(2, 4)
    take = read.signed
    regions = [Region(take(8), take(9), take(8), take(9), bool(take(1))) for _ in range(5)]
    return [ServiceArea(iods, more + 1, number, priority, inside, outside, regions[:count])]


def _covariances(read: Reader) -> list[Part]:
    iodp, found = read.unsigned(2), []
    for _ in range(2):
        slot, scale = read.unsigned(6) - 1, 2.0 ** (read.unsigned(3) - 5)
        diagonal, above = read.several(4, 9), read.several(6, 10, signed=True)
        found.append(Covariance(iodp, slot, scale, diagonal, above))
    return [each for each in found if each.slot >= 0]


_DECODERS: dict[int, Callable[[Reader], list[Part]]] = {
    1: _mask,
    6: _integrity,
    7: _fast_degradation,
    10: _degradation,
    18: _grid_mask,
    24: _mixed,
    25: _long_term,
    26: _delays,
    27: _service_area,
    28: _covariances,
}
