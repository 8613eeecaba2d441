"""Where the satellites will be, from almanacs or ephemerides, and how they look from a place."""

import math
from collections.abc import Iterable

import numpy as np

from fusion.earth.rotations import rotate
from fusion.earth.time import DAY_S, NS_PER_S
from fusion.earth.vectors import norm, put, scaled, sub, take
from fusion.earth.wgs84 import mat_ne, to_ecef
from fusion.errors import InputError
from fusion.gnss.nominal import nominal_almanac
from fusion.gnss.orbits import satellite_state, signal_healthy
from fusion.gnss.signals import parse_satellite, satellite_name
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.numerics.compiled import kernel

STATE_VECTOR_REACH_NS = DAY_S * NS_PER_S
"""How far a GLONASS ephemeris is integrated. Orbital elements reach any date."""


class Constellation:
    """Satellites of any systems, each with one or more ``EPHEMERIS_DTYPE`` records.

    An instant takes orbit and health from the record nearest to it, even beyond that record's fit:
    an error of 100 km, which would ruin a range, turns a line of sight by only 0.3 degrees.
    """

    def __init__(self, records: Records) -> None:
        self.records = records[np.lexsort((records["toe_ns"], records["sat"]))]
        sats, first = np.unique(self.records["sat"], return_index=True)
        self.sats: Ints = sats.astype(np.int64)
        self._edges = np.append(first, len(records))

    @classmethod
    def nominal(cls, *names: str) -> "Constellation":
        """Join built-in constellations, such as ``"gps24"`` and ``"galileo24"``."""
        return cls(np.concatenate([nominal_almanac(name) for name in names]))

    @property
    def names(self) -> list[str]:
        return [satellite_name(sat) for sat in self.sats.tolist()]

    def without(self, names: Iterable[str]) -> "Constellation":
        """Take out satellites by their RINEX names."""
        gone = []
        for name in names:
            try:
                gone.append(parse_satellite(name.strip()))
            except ValueError as error:
                raise InputError(str(error)) from None
            if gone[-1] not in self.sats:
                raise InputError(f"{name} is not among the satellites: {' '.join(self.names)}")
        return Constellation(self.records[~np.isin(self.records["sat"], gone)])

    def states_e(self, t_ns: Ints) -> tuple[Floats, Floats]:
        """Give ECEF positions and velocities, each (t, n, 3); NaN if unhealthy or out of reach."""
        t_ns = np.ascontiguousarray(t_ns, np.int64)
        pos_e, vel_e = np.full((2, len(t_ns), len(self.sats), 3), np.nan)
        _fill_states(self.records, self._nearest(t_ns), t_ns, pos_e, vel_e)
        return pos_e, vel_e

    def _nearest(self, t_ns: Ints) -> Ints:
        rows = np.empty((len(t_ns), len(self.sats)), np.int64)
        for i, (first, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            toe_ns = self.records["toe_ns"][first:end]
            rows[:, i] = first + np.searchsorted(toe_ns[:-1] + np.diff(toe_ns) // 2, t_ns)
        return rows


@kernel
def _fill_states(records: Records, rows: Ints, t_ns: Ints, pos_e: Floats, vel_e: Floats) -> None:
    for k in range(len(t_ns)):
        for i in range(rows.shape[1]):
            eph = records[rows[k, i]]
            integrated = eph["message"] == NavMessage.FDMA.value
            if integrated and abs(t_ns[k] - eph["toe_ns"]) > STATE_VECTOR_REACH_NS:
                continue
            if signal_healthy(eph, 1) and signal_healthy(eph, 5):
                satellite_state(eph, t_ns[k], 0.0, pos_e[k, i], vel_e[k, i])


@kernel
def lines_of_sight_n(llh: Floats, pos_e: Floats) -> Floats:
    """Give unit vectors to the satellites, (t, n, 3), from one place (1, 3) or from (t, 3)."""
    toward_n = np.empty(pos_e.shape)
    antenna_e, to_ned = (math.nan, math.nan, math.nan), np.empty((3, 3))
    for k in range(len(pos_e)):
        if k < len(llh):
            antenna_e, to_ned = to_ecef(take(llh[k], 0)), mat_ne(take(llh[k], 0))
        for i in range(pos_e.shape[1]):
            line_e = sub((pos_e[k, i, 0], pos_e[k, i, 1], pos_e[k, i, 2]), antenna_e)
            put(toward_n[k, i], 0, rotate(to_ned, scaled(line_e, 1.0 / norm(line_e))))
    return toward_n


def look_angles(llh: Floats, pos_e: Floats) -> tuple[Floats, Floats]:
    """Give azimuth, from 0 to 2 pi, and elevation, each (t, n), as seen from ``llh`` (t, 3)."""
    places = np.array(np.broadcast_to(llh, (len(pos_e), 3)), np.float64, order="C")
    toward_n = lines_of_sight_n(places, np.ascontiguousarray(pos_e, np.float64))
    north, east, down = np.moveaxis(toward_n, -1, 0)
    return np.arctan2(east, north) % math.tau, np.arctan2(-down, np.hypot(north, east))
