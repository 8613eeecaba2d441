"""GBAS message 2: what a station says of itself, and its additional data blocks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fusion.augmentation.gbas.bits import Field, pack, size_of, unpack
from fusion.earth.vectors import Vector

TABLE_ELEVATIONS_DEG = (*range(5, 16), *range(20, 51, 5))
"""Where each of the 18 bins of block 6's table begins (Guilbert 2016, table 31)."""

_ANGLE_STEP_RAD = math.radians(0.0005 / 3600)
_RECEIVER_COUNTS, _DESIGNATORS = (2, 3, 4, 1), "ABC"
_CORE = (
    Field("reference receivers", 2),
    Field("accuracy designator", 2),
    Field("spare", 1),
    Field("continuity and integrity designator", 3),
    Field("magnetic variation", 11, math.radians(0.25), signed=True),
    Field("spare", 5),
    Field("sigma_vig", 8, 1e-7, is_bound=True),
    Field("refractivity", 8, 3.0, offset=16.0),
    Field("scale height", 8, 100.0),
    Field("refractivity uncertainty", 8, 1.0, is_bound=True),
    Field("latitude", 32, _ANGLE_STEP_RAD, signed=True),
    Field("longitude", 32, _ANGLE_STEP_RAD, signed=True),
    Field("height", 24, 0.01, signed=True),
)
_K = Field("Kmde", 8, 0.05, is_bound=True)
_BLOCK1 = (Field("selector", 8), Field("maximum distance", 8, 2000.0), _K, _K, _K, _K)
_BLOCK3 = (_K, _K, Field("sigma_vig_d", 8, 1e-7, is_bound=True), Field("spare", 8))
_TABLE = (Field("a bias of the table", 8, 0.01, is_bound=True),) * len(TABLE_ELEVATIONS_DEG)
# The thesis gives B ten bits, which cannot hold its own curves.
_CURVE = tuple(
    Field(f"the curve's {name}", bits, 0.01, is_bound=True)
    for name, bits in (("A", 8), ("B", 11), ("C", 5))
)


class Block1(NamedTuple):
    """How far the station serves, and the multipliers of the ephemeris bound."""

    selector: int = 0
    max_distance_m: float = 0.0
    """0 for no limit."""
    k_position_gps: float = 0.0
    k_approach_gps: float = 0.0
    """Of GAST C. navfuse takes the GPS multipliers for Galileo too."""
    k_position_glonass: float = 0.0
    k_approach_glonass: float = 0.0


class Block3(NamedTuple):
    """GAST D's own figures."""

    k_gps: float
    k_glonass: float
    sigma_vig: float


class Block6(NamedTuple):
    """A bound on an anomalous troposphere's bias: either a table or curves."""

    table_m: tuple[float, ...] = ()
    """At ``TABLE_ELEVATIONS_DEG``."""
    curves: tuple[tuple[float, float, float], ...] = ()
    """``(A_m, B_deg, C_m)`` of ``A exp(-elevation / B) + C``. A second is for two systems."""


@dataclass(frozen=True, slots=True)
class StationData:
    """Message type 2."""

    station: str
    receivers: int
    accuracy: str
    """The ground accuracy designator: A, B or C."""
    reference_llh: Vector
    sigma_vig: float
    """Of the vertical ionospheric gradient, in m/m."""
    refractivity: float
    scale_height_m: float
    refractivity_sigma: float
    gcid: int = 1
    """1 supports GAST C, 2 GAST D too; 7 is unhealthy."""
    magnetic_variation_rad: float = 0.0
    block1: Block1 | None = None
    block3: Block3 | None = None
    block6: Block6 | None = None


def encode_station(data: StationData) -> bytes:
    if data.receivers not in _RECEIVER_COUNTS or data.accuracy not in tuple(_DESIGNATORS):
        raise ValueError("a station has 1 to 4 receivers and an accuracy of A, B or C")
    kind = _RECEIVER_COUNTS.index(data.receivers), _DESIGNATORS.index(data.accuracy), 0, data.gcid
    air = data.sigma_vig, data.refractivity, data.scale_height_m, data.refractivity_sigma
    body = pack(_CORE, [*kind, data.magnetic_variation_rad, 0, *air, *data.reference_llh])
    if data.block1:
        body += pack(_BLOCK1, data.block1)
    elif data.block3 or data.block6:
        raise ValueError("additional data blocks need block 1 before them")
    if data.block3:
        body += _numbered(3, pack(_BLOCK3, [*data.block3, 0]))
    if data.block6:
        body += _numbered(6, _encode_6(data.block6))
    return body


def decode_station(station: str, body: bytes) -> StationData:
    """Blocks of other numbers are passed over."""
    count, accuracy, _, gcid, variation_rad, _, *rest = unpack(_CORE, body)
    sigma_vig, refractivity, scale_height_m, refractivity_sigma, lat_rad, lon_rad, height_m = rest
    air = sigma_vig, refractivity, scale_height_m, refractivity_sigma
    if accuracy >= len(_DESIGNATORS):
        raise ValueError("its accuracy designator is the spare one")
    if abs(lat_rad) > math.pi / 2 + _ANGLE_STEP_RAD or abs(lon_rad) > math.pi + _ANGLE_STEP_RAD:
        raise ValueError("its reference point is not on the earth")
    block1 = block3 = block6 = None
    if body := body[size_of(_CORE) :]:
        selector, *figures = unpack(_BLOCK1, body)
        block1, body = Block1(int(selector), *figures), body[size_of(_BLOCK1) :]
    while body:
        if not 2 <= body[0] <= len(body):
            raise ValueError("an additional data block has a wrong length")
        number, content, body = body[1], body[2 : body[0]], body[body[0] :]
        if number == 3:
            block3 = Block3(*unpack(_BLOCK3, content)[:3])
        elif number == 6:
            block6 = _decode_6(content)
    kind = _RECEIVER_COUNTS[int(count)], _DESIGNATORS[int(accuracy)]
    llh, more = (lat_rad, lon_rad, height_m), (int(gcid), variation_rad)
    return StationData(station, *kind, llh, *air, *more, block1, block3, block6)


def _numbered(number: int, content: bytes) -> bytes:
    return bytes([2 + len(content), number]) + content


def _encode_6(block: Block6) -> bytes:
    if len(block.table_m) == len(_TABLE) and not block.curves:
        return pack(_TABLE, block.table_m)
    if len(block.curves) in (1, 2) and not block.table_m:
        return b"".join(pack(_CURVE, curve) for curve in block.curves)
    raise ValueError(f"block 6 holds a table of {len(_TABLE)} biases, or one or two curves")


def _decode_6(content: bytes) -> Block6:
    size = size_of(_CURVE)
    if len(content) == size_of(_TABLE):
        return Block6(table_m=tuple(unpack(_TABLE, content)))
    if len(content) not in (size, 2 * size):
        raise ValueError("block 6 is neither a table nor curves")
    curves = [unpack(_CURVE, content[at:]) for at in range(0, len(content), size)]
    if not all(b_deg for _, b_deg, _ in curves):
        raise ValueError("a curve of block 6 has a B of zero")
    return Block6(curves=tuple((a_m, b_deg, c_m) for a_m, b_deg, c_m in curves))
