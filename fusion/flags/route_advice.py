"""Traffic along a route, and the advice that goes with each caution."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fusion.flags.advice.advice import Advice
from fusion.flags.advice.advisor import Advisor
from fusion.flags.advice.manoeuvres import Situation
from fusion.flags.causes import Cause
from fusion.flags.route import RouteFlags
from fusion.numerics.arrays import Records
from fusion.prediction.route import Route
from fusion.prediction.route_sky import View
from fusion.prediction.settling import since_s
from fusion.prediction.windows import runs

MOST_ADVISED = 100
_SEPARATION = int(Cause.SEPARATION)
_TURNING_RAD = math.radians(3.0)


@dataclass(frozen=True, slots=True)
class Advised:
    flags: RouteFlags
    """With the cause ``separation``."""
    separation: Records | None
    """``SEPARATION_DTYPE`` rows, where there is traffic."""
    advice: dict[int, Advice]
    """By the row at which a caution rises."""
    unadvised: int
    """Cautions beyond ``MOST_ADVISED``."""


def advise_route(
    advisor: Advisor, view: View, levels: Records, flags: RouteFlags, look_ahead_s: float
) -> Advised:
    """Judge separation with the shadowed ``levels``, and advise on the turn that lies ahead."""
    route, separation = view.route, None
    if advisor.traffic:
        hpl_m, vpl_m = levels["hpl_m"], levels["vpl_m"]
        separation = advisor.traffic.separation(route.t_ns, route.llh, hpl_m, vpl_m)
        lost = separation["ratio"] < 1.0
        until_s = since_s(-route.elapsed_s[::-1], lost[::-1, None])[::-1, 0]
        soon = ~lost & (until_s <= advisor.settings.traffic_look_ahead_s)
        flags = RouteFlags(flags.caution | _SEPARATION * soon, flags.warning | _SEPARATION * lost)

    def situation(row: int) -> Situation:
        clear = view.in_open_sky[row] & ~view.behind_terrain[row]
        return Situation(
            int(route.t_ns[row]),
            *(route.llh[row], route.vel_n_mps[row], route.euler_rad[row]),
            *(view.sats[clear], view.azimuth_rad[row, clear], view.elevation_rad[row, clear]),
            hpl_m=float(levels["hpl_m"][row]),
            vpl_m=float(levels["vpl_m"][row]),
            turn_rad=_turn_ahead_rad(route, row, look_ahead_s),
        )

    raised = flags.caution | flags.warning
    rises = set(np.flatnonzero(flags.caution & ~np.r_[0, raised[:-1]] & ~_SEPARATION).tolist())
    for run in runs(raised & _SEPARATION != 0):
        # The advisor looks along the present path, which may meet the traffic later than the route.
        meeting = (row for row in range(run.start, run.stop) if advisor.conflict(situation(row)))
        rises.update(islice(meeting, 1))
    rows = sorted(rises)
    advice = {row: a for row in rows[:MOST_ADVISED] if (a := advisor.advise(situation(row)))}
    return Advised(flags, separation, advice, max(len(rows) - MOST_ADVISED, 0))


def _turn_ahead_rad(route: Route, row: int, look_ahead_s: float) -> float | None:
    """Give the change of track up to the end of the last turn that starts within the look-ahead."""
    t_s, roll_rad = route.elapsed_s, route.euler_rad[:, 0]
    ends = [
        run.stop
        for side in (1.0, -1.0)
        for run in runs(side * roll_rad > _TURNING_RAD)
        if run.stop > row and t_s[run.start] <= t_s[row] + look_ahead_s
    ]
    if not ends:
        return None
    north_mps, east_mps, _ = route.vel_n_mps[row : max(ends) + 1].T
    track_rad = np.unwrap(np.arctan2(east_mps, north_mps))
    return float(np.clip(track_rad[-1] - track_rad[0], -math.tau, math.tau))
