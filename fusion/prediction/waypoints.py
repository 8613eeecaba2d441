"""From waypoints to a path that can be flown: great circles, joined by fly-by turns."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d

from fusion.errors import InputError
from fusion.numerics.arrays import Floats
from fusion.prediction import route

_RADIUS_M = 6_371_000.0
_TURN_POINTS = 1001  # odd, so that one lies abeam the waypoint
_LEG_STEP_M = 200.0
_SHORTEST_LEG_M = 0.5
_LEAST_TURN_RAD = 1e-5
_LEVEL_OFF_S = 5.0
LONGEST_ROUTE_S = 86_400.0


class UnflyableError(InputError):
    """``waypoint`` counts from 0; the message says what is wrong with it."""

    def __init__(self, waypoint: int, problem: str) -> None:
        super().__init__(problem)
        self.waypoint = waypoint


@dataclass(frozen=True, slots=True)
class Waypoints:
    """One row each. ``t_s``, in seconds from the first, outranks the ground speed."""

    llh: Floats
    speed_mps: Floats
    bank_rad: Floats
    """Of the turn at each."""
    euler_rad: Floats
    """NaN where it is to be derived."""
    t_s: Floats | None = None


def fly(waypoints: Waypoints, roll_rate_radps: float) -> route.Path:
    """Cut each corner with a coordinated turn that rolls in and out at ``roll_rate_radps``."""
    normal = route.normal_of_llh(waypoints.llh)[:, :3]
    legs_m = _RADIUS_M * _angle_rad(normal[:-1], normal[1:])
    if (short := legs_m < _SHORTEST_LEG_M).any():
        raise UnflyableError(int(short.argmax()) + 1, "is at the place of the waypoint before it")
    speed_mps = waypoints.speed_mps
    if waypoints.t_s is not None:
        leg_mps = legs_m / np.diff(waypoints.t_s)
        speed_mps = np.maximum(np.r_[leg_mps[0], leg_mps], np.r_[leg_mps, leg_mps[-1]])
    turns = [normal[:1]]
    for n in range(1, len(normal) - 1):
        flown = speed_mps[n], waypoints.bank_rad[n], roll_rate_radps
        turns.append(_turn_on_earth(normal[n - 1 : n + 2], *flown))
    turns.append(normal[-1:])
    _check_room(normal, turns, legs_m)

    points, abeam = _joined(turns)
    on_ground = np.column_stack([points, np.zeros(len(points))])
    steps_m = route.step_n_m((on_ground[1:] + on_ground[:-1]) / 2, np.diff(on_ground, axis=0))
    along_m = np.r_[0.0, np.linalg.norm(steps_m, axis=1).cumsum()]
    waypoint_s, t_s, flown_m = _schedule(waypoints, along_m[abeam])
    height_m = _rounded(np.interp(flown_m, along_m[abeam], waypoints.llh[:, 2]), t_s[1])
    track = [np.interp(flown_m, along_m, axis) for axis in points.T]
    euler_rad = [route.given_angle(t_s, waypoint_s, angle) for angle in waypoints.euler_rad.T]
    llh = route.llh_of_normal(np.column_stack([*track, height_m]))
    return route.Path(t_s, llh, np.column_stack(euler_rad))


def _angle_rad(a: Floats, b: Floats) -> Floats:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def _turn_on_earth(corner: Floats, speed_mps: float, bank_rad: float, rate_radps: float) -> Floats:
    """Lay a turn in the plane that touches the corner, where great circles are straight lines."""
    before, here, after = corner
    ahead, onward = here * (before @ here) - before, after - here * (after @ here)
    ahead /= np.linalg.norm(ahead)
    right = np.cross(ahead, here)
    turn_rad = math.atan2(onward @ right, onward @ ahead)
    if abs(turn_rad) < _LEAST_TURN_RAD:
        return here[None]
    ahead_m, aside_m = _turn_m(abs(turn_rad), speed_mps, bank_rad, rate_radps)
    points = here * _RADIUS_M + np.outer(ahead_m, ahead)
    points += np.outer(aside_m, right * np.sign(turn_rad))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _turn_m(
    turn_rad: float, speed_mps: float, bank_rad: float, rate_radps: float
) -> tuple[Floats, Floats]:
    """Give a right turn's points from its corner: ahead on the first leg, and to the right."""
    # The track turns at g tan(bank) / v, so rolling in and out turns it by -2 g ln(cos) / (v rate).
    per_tangent_radps = route.G_MPS2 / speed_mps
    reached_rad = math.acos(math.exp(-turn_rad * rate_radps / (2 * per_tangent_radps)))
    bank_rad = min(bank_rad, reached_rad)
    rolling_rad = -2 * per_tangent_radps * math.log(math.cos(bank_rad)) / rate_radps
    held_s = (turn_rad - rolling_rad) / (per_tangent_radps * math.tan(bank_rad))
    t_s = np.linspace(0.0, held_s + 2 * bank_rad / rate_radps, _TURN_POINTS)
    roll_rad = np.minimum(bank_rad, rate_radps * np.minimum(t_s, t_s[::-1]))
    track_rad = cumulative_trapezoid(np.tan(roll_rad), t_s, initial=0)
    track_rad *= turn_rad / track_rad[-1]
    place_m = speed_mps * cumulative_trapezoid(np.exp(1j * track_rad), t_s, initial=0)
    lead_m = abs(place_m[-1]) / (2 * math.cos(turn_rad / 2))
    return place_m.real - lead_m, place_m.imag


def _check_room(normal: Floats, turns: list[Floats], legs_m: Floats) -> None:
    leads_m = _RADIUS_M * _angle_rad(normal, np.array([turn[0] for turn in turns]))
    for n in np.flatnonzero(leads_m[:-1] + leads_m[1:] > legs_m)[:1]:
        raise UnflyableError(
            int(n) + 1,
            f"is {legs_m[n]:,.0f} m from the waypoint before it, and the turns at the two need "
            f"{leads_m[n] + leads_m[n + 1]:,.0f} m; move them apart, split a sharp turn in two, "
            "fly slower or bank more",
        )


def _joined(turns: list[Floats]) -> tuple[Floats, list[int]]:
    """Give the points of turns and legs, and the place among them of each turn's middle."""
    parts, abeam, count = [turns[0]], [0], 1
    for turn in turns[1:]:
        start, end = parts[-1][-1], turn[0]
        angle_rad = max(float(_angle_rad(start, end)), 1e-12)
        share = np.linspace(0, 1, math.ceil(angle_rad * _RADIUS_M / _LEG_STEP_M) + 1)[1:-1, None]
        leg = np.sin((1 - share) * angle_rad) * start + np.sin(share * angle_rad) * end
        parts += [leg / math.sin(angle_rad), turn]
        abeam.append(count + len(leg) + len(turn) // 2)
        count += len(leg) + len(turn)
    return np.concatenate(parts), abeam


def _schedule(waypoints: Waypoints, along_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the time at each waypoint, and fine times with the distance flown by then."""
    speed_mps, waypoint_s = waypoints.speed_mps, waypoints.t_s
    if waypoint_s is None:  # The speed changes evenly along each leg.
        waypoint_s = np.r_[0.0, np.cumsum(2 * np.diff(along_m) / (speed_mps[1:] + speed_mps[:-1]))]
    if (late := waypoint_s > LONGEST_ROUTE_S).any():
        problem = f"is reached after {waypoint_s[late][0] / 3600:,.0f} hours; a route may last 24"
        raise UnflyableError(int(late.argmax()), problem)
    t_s = np.linspace(0.0, waypoint_s[-1], max(int(waypoint_s[-1] / route.FINE_STEP_S), 1) + 1)
    if waypoints.t_s is not None:
        return waypoint_s, t_s, PchipInterpolator(waypoint_s, along_m)(t_s)
    flown_m = cumulative_trapezoid(np.interp(t_s, waypoint_s, speed_mps), t_s, initial=0)
    return waypoint_s, t_s, flown_m * along_m[-1] / flown_m[-1]


def _rounded(height_m: Floats, step_s: float) -> Floats:
    """Spread each change of slope over a few seconds, and keep both ends."""
    reach = min(math.ceil(_LEVEL_OFF_S / step_s / 2), len(height_m))
    padded = np.pad(height_m, reach, "reflect", reflect_type="odd")
    return uniform_filter1d(padded, 2 * reach + 1)[reach:-reach]
