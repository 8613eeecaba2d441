"""Where the satellites stand, worked out from the stream alone: a recording has no truth."""

import numpy as np

from fusion.earth.wgs84 import mat_ne, to_llh
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.orbits import satellite_state
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS
from fusion.measurements import GnssEpoch
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.solution import Use

_FLIGHT_S = 0.075
_SETTLED_M = 1000.0  # turns a line of sight by 0.003 degrees


class Sightlines:
    """Holds the true ephemerides and a rough position, which is all that directions need."""

    def __init__(self) -> None:
        self.store = EphemerisStore()
        self._antenna_e: Floats | None = None

    def ephemerides(self, t_ns: int) -> Records:
        """Give each satellite's record in force."""
        table, use = self.store.current(t_ns)
        return table[use == Use.USED]

    def look(self, epoch: GnssEpoch) -> tuple[Ints, Floats, Floats]:
        """Give satellites, unit vectors toward them in NED, and those vectors' rates.

        A satellite without an ephemeris is left out, and all are until the first position.
        """
        table, use = self.store.current(epoch.t_receiver_ns)
        seen = epoch.observations[use[epoch.observations["sat"]] == Use.USED]
        seen = seen[np.argsort(np.isnan(seen["pseudorange_m"]), kind="stable")]
        sats, first = np.unique(seen["sat"], return_index=True)
        pos_e, vel_e = np.empty((2, len(sats), 3))
        range_m = seen["pseudorange_m"][first]
        for row, sat in enumerate(sats):
            state = satellite_state(
                table[sat], epoch.t_receiver_ns, -_FLIGHT_S, pos_e[row], vel_e[row]
            )
            range_m[row] += state[0] * SPEED_OF_LIGHT_MPS
        self._locate(pos_e[~np.isnan(range_m)], range_m[~np.isnan(range_m)])
        if self._antenna_e is None:
            return sats[:0], pos_e[:0], vel_e[:0]
        x, y, z = self._antenna_e
        to_ned = mat_ne(to_llh((x, y, z)))
        line_n, vel_n = (pos_e - self._antenna_e) @ to_ned.T, vel_e @ to_ned.T
        distance_m = np.linalg.norm(line_n, axis=1, keepdims=True)
        toward_n = line_n / distance_m
        across_n = vel_n - toward_n * (toward_n * vel_n).sum(axis=1, keepdims=True)
        return sats, toward_n, across_n / distance_m

    def _locate(self, pos_e: Floats, range_m: Floats) -> None:
        if len(range_m) < 4:
            return
        antenna_e = np.zeros(3) if self._antenna_e is None else self._antenna_e
        for _ in range(10):
            distance_m = np.linalg.norm(pos_e - antenna_e, axis=1, keepdims=True)
            design = np.hstack([(antenna_e - pos_e) / distance_m, np.ones_like(distance_m)])
            step_e = np.linalg.lstsq(design, range_m - distance_m[:, 0], rcond=None)[0][:3]
            antenna_e = antenna_e + step_e
            if np.linalg.norm(step_e) < _SETTLED_M:
                self._antenna_e = antenna_e
                return
