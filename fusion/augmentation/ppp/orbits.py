"""Sampled orbits and clocks at any instant between their samples. What they lack is NaN."""

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.wgs84 import EARTH_RATE_RADPS
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.measurements import CLOCK_DTYPE, ORBIT_DTYPE, Products
from fusion.numerics.arrays import Floats, Ints, Records

_NODES = 10  # millimetres between samples 15 minutes apart
_POWERS = np.arange(_NODES)
_LONGEST_GAP_NS, _MARGIN_NS = to_ns(901.0), to_ns(1.0)
_KEY_STRIDE = 2**44  # milliseconds


def _turned(a: Floats, angle_rad: Floats) -> Floats:
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    x, y, z = a[..., 0], a[..., 1], a[..., 2]
    return np.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-1)


class PreciseOrbits:
    """A polynomial through the nearest samples, in a frame that does not turn with the Earth."""

    def __init__(self, files: list[Products]) -> None:
        samples = np.concatenate([np.zeros(0, ORBIT_DTYPE), *(each.orbits for each in files)])
        self.times_ns, rows = np.unique(samples["t_ns"], return_inverse=True)
        sats, columns = np.unique(samples["sat"], return_inverse=True)
        self._columns = np.full(SATELLITE_COUNT, len(sats))
        self._columns[sats] = range(len(sats))
        self._pos_e = np.full((len(self.times_ns), len(sats) + 1, 3), np.nan)
        self._pos_e[rows, columns] = samples["pos_e_m"]
        self._breaks = np.flatnonzero(np.diff(self.times_ns) > _LONGEST_GAP_NS) + 1
        self._first, self._coefficients = -1, np.zeros(0)

    def states(self, sats: Ints, t_ns: int, after_s: Floats) -> tuple[Floats, Floats]:
        """Give ECEF positions and velocities, each a fraction of a second after ``t_ns``."""
        if (first := self._window(t_ns)) is None:
            return np.full((len(sats), 3), np.nan), np.full((len(sats), 3), np.nan)
        start_ns, end_ns = self.times_ns[[first, first + _NODES - 1]].tolist()
        middle_ns, half_s = (start_ns + end_ns) // 2, 0.5e-9 * (end_ns - start_ns)
        if first != self._first:
            nodes_s = (self.times_ns[first : first + _NODES] - middle_ns) * 1e-9
            still = _turned(
                self._pos_e[first : first + _NODES], EARTH_RATE_RADPS * nodes_s[:, None]
            )
            inverse = np.linalg.inv((nodes_s[:, None] / half_s) ** _POWERS)
            self._first, self._coefficients = first, np.einsum("pn,nsa->spa", inverse, still)
        since_s = (t_ns - middle_ns) * 1e-9 + after_s
        powers = (since_s[:, None] / half_s) ** _POWERS
        coefficients = self._coefficients[self._columns[sats]]
        pos = np.einsum("sp,spa->sa", powers, coefficients)
        vel = np.einsum("sp,spa->sa", _POWERS[1:] * powers[:, :-1] / half_s, coefficients[:, 1:])
        pos_e, vel_e = _turned(np.array([pos, vel]), -EARTH_RATE_RADPS * since_s)
        vel_e[:, :2] += EARTH_RATE_RADPS * pos_e[:, 1::-1] * (1.0, -1.0)
        return pos_e, vel_e

    def _window(self, t_ns: int) -> int | None:
        """Give the first of the nodes around a time, all within one unbroken run."""
        if (last := int(self.times_ns.searchsorted(t_ns + _MARGIN_NS)) - 1) < 0:
            return None
        run = int(self._breaks.searchsorted(last, "right"))
        start = int(self._breaks[run - 1]) if run else 0
        stop = int(self._breaks[run]) if run < len(self._breaks) else len(self.times_ns)
        if stop - start < _NODES or t_ns > self.times_ns[stop - 1] + _MARGIN_NS:
            return None
        return min(max(last + 1 - _NODES // 2, start), stop - _NODES)


class PreciseClocks:
    """Straight lines between samples. Clock files outrank the sparse clocks of SP3 files."""

    def __init__(self, files: list[Products]) -> None:
        dense = [each for each in files if len(each.clocks) and not len(each.orbits)]
        tables: list[Records] = [each.clocks for each in dense or files]
        samples = np.concatenate([np.zeros(0, CLOCK_DTYPE), *tables])
        self.span_ns = np.unique(samples["t_ns"])[[0, -1]] if len(samples) else None
        keys, rows = np.unique(_keys(samples["sat"], samples["t_ns"]), return_index=True)
        self._keys = np.concatenate([[-_KEY_STRIDE], keys, [_KEY_STRIDE * SATELLITE_COUNT * 2]])
        self._clock_s = np.concatenate([[np.nan], samples["clock_s"][rows], [np.nan]])

    def at(self, sats: Ints, t_ns: int, after_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the clocks, and how long it is since the sample before and until the next."""
        keys, margin_ms = _keys(sats, np.int64(t_ns)), _MARGIN_NS // 10**6
        later = self._keys.searchsorted(keys)
        # Just outside a run of samples, its nearest line is carried on.
        in_gap = self._keys[later] - self._keys[later - 1] > _LONGEST_GAP_NS // 10**6
        is_early = in_gap & (self._keys[later] - keys <= margin_ms)
        is_late = in_gap & (keys - self._keys[later - 1] <= margin_ms)
        later = later + is_early - is_late
        since_s = (keys - self._keys[later - 1]) * 1e-3 + after_s
        gap_s = (self._keys[later] - self._keys[later - 1]) * 1e-3
        before_s, next_s = self._clock_s[later - 1], self._clock_s[later]
        clock_s = before_s + (next_s - before_s) * since_s / gap_s
        return np.where(gap_s <= 1e-9 * _LONGEST_GAP_NS, clock_s, np.nan), since_s, gap_s - since_s


def _keys(sats: Ints, t_ns: Ints | np.int64) -> Ints:
    return sats.astype(np.int64) * _KEY_STRIDE + t_ns // 10**6
