"""A solution's error at each of its rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from fusion.earth.time import NS_PER_S, WEEK_NS, nearest_in_week, to_ns
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.solution import Mode
from hil.analysis.geodesy import ecef_of, in_ned
from hil.analysis.interpolation import interpolate, interpolate_angle, usual_gap_s
from hil.analysis.track import Track


@dataclass(frozen=True, slots=True)
class Options:
    """Which rows to compare, and how."""

    start_tow_s: float | None = None
    end_tow_s: float | None = None
    skip_s: float = 0.0
    """Leave out so long from the first row."""
    modes: tuple[Mode, ...] = ()
    """Empty for all."""
    max_gap_s: float | None = None
    """The longest gap in the reference to interpolate across."""
    remove_offset: bool = False
    lever_arm_m: tuple[float, float, float] | None = None
    """From the solution's point to the reference's, body forward-right-down."""


EVERY_ROW = Options()


@dataclass(frozen=True, slots=True)
class Comparison:
    """Solution minus reference for each chosen row, shape (rows, 3); NaN without a reference."""

    solution: Track
    position_n_m: Floats
    velocity_n_mps: Floats
    euler_rad: Floats
    removed_offset_n_m: Floats | None

    @property
    def rows(self) -> Records:
        return self.solution.rows

    @property
    def compared(self) -> Bools:
        return np.isfinite(self.position_n_m[:, 0])

    @property
    def horizontal_m(self) -> Floats:
        return np.hypot(self.position_n_m[:, 0], self.position_n_m[:, 1])

    @property
    def vertical_m(self) -> Floats:
        return np.abs(self.position_n_m[:, 2])


def choose(solution: Track, options: Options) -> Track:
    """Keep the rows that have a position and lie in the options' window and modes."""
    rows = solution.rows
    if not len(rows):
        raise InputError(f"{solution.name}: has no rows")
    t_ns = rows["t_ns"]
    middle_ns = int(t_ns[len(t_ns) // 2])
    kept = np.isfinite(rows["llh"]).all(axis=1) & (t_ns >= t_ns[0] + to_ns(options.skip_s))
    one_week = t_ns[0] // WEEK_NS == t_ns[-1] // WEEK_NS
    ends = (options.start_tow_s, np.greater_equal), (options.end_tow_s, np.less_equal)
    for tow_s, inside in ends:
        if tow_s is not None:
            week_ns = middle_ns - middle_ns % WEEK_NS
            bound_ns = (
                week_ns + to_ns(tow_s) if one_week else nearest_in_week(to_ns(tow_s), middle_ns)
            )
            kept &= inside(t_ns, bound_ns)
    if options.modes:
        kept &= np.isin(rows["mode"], options.modes)
    if not kept.any():
        modes = ", ".join(Mode(code).name.lower() for code in np.unique(rows["mode"]))
        raise InputError(
            f"{solution.name}: no row is in the chosen time and modes; it runs from "
            f"{solution.span()}, in the modes {modes}"
        )
    return solution if kept.all() else replace(solution, rows=rows[kept], trusted=None)


def compare(
    solution: Track | Records, reference: Track | Records, options: Options = EVERY_ROW
) -> Comparison:
    """Compare tracks, or ``SOLUTION_DTYPE`` rows in time order."""
    solution = solution if isinstance(solution, Track) else Track(solution, "the solution")
    reference = reference if isinstance(reference, Track) else Track(reference, "the reference")
    if not len(reference.rows):
        raise InputError(f"{reference.name}: has no rows")
    solution = choose(solution.in_week_of(reference), options)
    reference = reference.in_week_of(solution)
    rows, truth = solution.rows, reference.rows
    t_ns, at_ns = np.ascontiguousarray(truth["t_ns"]), np.ascontiguousarray(rows["t_ns"])
    trusted = np.ones(len(truth), bool) if reference.trusted is None else reference.trusted
    gap_s = usual_gap_s(t_ns) if options.max_gap_s is None else options.max_gap_s

    # In ECEF, neither the antimeridian nor a pole is a special place.
    truth_e = interpolate(t_ns, ecef_of(truth["llh"]), trusted, at_ns, gap_s)
    if np.isnan(truth_e).all():
        raise InputError(_why_nothing(solution, reference, trusted, gap_s))
    position_n_m = in_ned(rows["llh"], ecef_of(rows["llh"]) - truth_e)
    if options.lever_arm_m and any(options.lever_arm_m):
        position_n_m += _lever_arm_n_m(rows["euler_rad"], options.lever_arm_m)
        if np.isnan(position_n_m).all():
            raise InputError(f"{solution.name}: a lever arm needs rows with roll, pitch and yaw")
    offset_n_m = np.nanmean(position_n_m, axis=0) if options.remove_offset else None
    if offset_n_m is not None:
        position_n_m -= offset_n_m

    truth_n_mps = interpolate(t_ns, truth["vel_n_mps"], trusted, at_ns, gap_s)
    velocity_n_mps = rows["vel_n_mps"] - truth_n_mps
    angles = [
        interpolate_angle(t_ns, angle, trusted, at_ns, gap_s) for angle in truth["euler_rad"].T
    ]
    euler_rad = (rows["euler_rad"] - np.column_stack(angles) + np.pi) % (2.0 * np.pi) - np.pi
    solution = replace(solution, notes=solution.notes + reference.notes)
    return Comparison(solution, position_n_m, velocity_n_mps, euler_rad, offset_n_m)


def _lever_arm_n_m(euler_rad: Floats, arm_b_m: tuple[float, float, float]) -> Floats:
    arm_n_m = np.full(euler_rad.shape, np.nan)
    known = np.isfinite(euler_rad).all(axis=1)
    if known.any():
        arm_n_m[known] = Rotation.from_euler("xyz", euler_rad[known]).apply(arm_b_m)
    return arm_n_m


def _why_nothing(solution: Track, reference: Track, trusted: Bools, gap_s: float) -> str:
    if not trusted.any():
        return f"{reference.name}: no row has the values that --where asks for"
    ours, theirs = solution.rows["t_ns"], reference.rows["t_ns"]
    if ours[0] > theirs[-1] or ours[-1] < theirs[0]:
        return (
            f"{solution.name} and {reference.name} share no time: the first runs from "
            f"{solution.span()}, the second from {reference.span()}"
        )
    step_s = (theirs[-1] - theirs[0]) / max(len(theirs) - 1, 1) / NS_PER_S
    return (
        f"{reference.name}: no two trusted rows within {gap_s:g} s enclose a row of "
        f"{solution.name}; its rows are {step_s:.3g} s apart on average. See --max-gap"
    )
