"""The sky along a route: which satellites are seen, what hides the others, and the levels."""

from dataclasses import dataclass

import numpy as np

from fusion.earth.wgs84 import to_ecef
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.prediction.airframe import Obscuration
from fusion.prediction.constellation import Constellation, lines_of_sight_n, look_angles
from fusion.prediction.levels import LevelPredictor
from fusion.prediction.route import Route
from fusion.prediction.settling import Settling, since_s
from fusion.prediction.terrain import Terrain

_STAMP_S = 1e-3


@dataclass(frozen=True, slots=True)
class View:
    """The satellites that rise over the elevation mask on a route. Arrays are (t, n)."""

    route: Route
    sats: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    in_open_sky: Bools
    """Healthy, and over the elevation mask."""
    behind_terrain: Bools
    behind_airframe: Bools
    """Of those that the terrain leaves."""
    reacquiring: Bools
    """Clear again, but not yet tracked."""
    tracked_s: Floats
    """Since each was last regained; infinite if it never was lost."""

    @property
    def usable(self) -> Bools:
        return self.in_open_sky & ~(self.behind_terrain | self.behind_airframe | self.reacquiring)


class RoutePredictor:
    """The receiver starts a route locked and settled on every satellite that it then sees."""

    def __init__(
        self,
        constellation: Constellation,
        predictor: LevelPredictor,
        obscuration: Obscuration,
        terrain: Terrain | None = None,
        reacquisition_s: float = 0.0,
    ) -> None:
        self.constellation, self.predictor = constellation, predictor
        self.obscuration, self.terrain = obscuration, terrain
        self._reacquisition_s = reacquisition_s
        # The papers' receivers are always settled.
        self._settling = Settling(predictor) if predictor.assumptions == "node" else None

    def view(self, route: Route) -> View:
        pos_e = self.constellation.states_e(route.t_ns)[0]
        azimuth_rad, elevation_rad = look_angles(route.llh, pos_e)
        in_open_sky = elevation_rad >= self.predictor.mask_rad
        rises = in_open_sky.any(axis=0)
        azimuth_rad, elevation_rad = azimuth_rad[:, rises], elevation_rad[:, rises]
        in_open_sky = in_open_sky[:, rises]
        terrain = np.zeros_like(in_open_sky)
        if self.terrain:
            towards_rad = np.where(in_open_sky, azimuth_rad, np.nan)
            horizon_rad = self.terrain.horizon_rad(route.llh, towards_rad, elevation_rad)
            terrain = horizon_rad > elevation_rad
        clearance_rad = self.obscuration.clearance_rad(route.euler_rad, azimuth_rad, elevation_rad)
        airframe = in_open_sky & ~terrain & (clearance_rad < 0.0)
        clear_s = since_s(route.elapsed_s, terrain | (clearance_rad < 0.0))
        # A receiver tracks and smooths under the elevation mask too.
        locked = clear_s > self._reacquisition_s + _STAMP_S
        regained = locked & ~np.vstack([locked[:1], locked[:-1]])
        return View(
            route,
            self.constellation.sats[rises],
            azimuth_rad,
            elevation_rad,
            in_open_sky,
            behind_terrain=terrain,
            behind_airframe=airframe,
            reacquiring=in_open_sky & ~locked & (clear_s > 0.0),
            tracked_s=since_s(route.elapsed_s, regained),
        )

    def open_levels(self, view: View, chosen: Bools | bool = True) -> Records:
        """Give ``LEVEL_DTYPE`` rows with nothing hidden, from the ``chosen`` satellites, (n,)."""
        usable = view.in_open_sky & chosen
        return self.predictor.levels(view.sats, view.elevation_rad, view.azimuth_rad, usable)

    def levels(self, view: View, chosen: Bools | bool = True) -> Records:
        """Give the same with shadowing."""
        sats, elevation_rad, variances_m2 = view.sats, view.elevation_rad, None
        if self._settling:
            variances_m2 = self._settling.variances_m2(sats, elevation_rad, view.tracked_s)
        usable = view.usable & chosen
        return self.predictor.levels(sats, elevation_rad, view.azimuth_rad, usable, variances_m2)

    def range_rates_mps(self, view: View) -> Floats:
        """Give each range's rate, (t, n), with the vehicle's own motion."""
        route, chosen = view.route, np.isin(self.constellation.sats, view.sats)
        pos_e, vel_e = (each[:, chosen] for each in self.constellation.states_e(route.t_ns))
        line_e = pos_e - np.array([to_ecef(tuple(llh)) for llh in route.llh.tolist()])[:, None]
        toward_n = lines_of_sight_n(route.llh, np.ascontiguousarray(pos_e))
        theirs_mps = np.sum(vel_e * line_e, axis=2) / np.linalg.norm(line_e, axis=2)
        return np.asarray(theirs_mps - np.sum(toward_n * route.vel_n_mps[:, None], axis=2))
