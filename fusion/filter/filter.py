"""The closed-loop error-state Kalman filter: the one place where the estimate is written."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from fusion.earth.vectors import Vector, take
from fusion.earth.wgs84 import offset_n_m
from fusion.filter import updates
from fusion.filter.estimate import Estimate, Family, Jump, correct, published_jump
from fusion.filter.propagation import propagate_covariance, propagate_passive_states
from fusion.filter.updates import Correction, Effect, Reset, Rows, Step, TimeUpdate, Update
from fusion.inertial.motion import KINEMATIC, Dynamics, Motion, advance, new_motion, restart_growth
from fusion.numerics.arrays import Bools, Floats, Ints, read_only
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import update
from fusion.state.layout import CORE, MOTION, POSITION, TIME_OFFSET, VELOCITY, YAW

_NOTHING = Effect()


class Filter:
    """Takes updates, and tells of each: ``before`` it is applied, and ``after``, with its effect.

    Whatever has to stay true of the estimate listens there: the bank of filters, the bound and
    the smoother.
    """

    def __init__(self, t_ns: int, dynamics: Dynamics) -> None:
        self.before: list[Callable[[Update], None]] = []
        self.after: list[Callable[[Update, Effect], None]] = []
        self._motion, self._cov = new_motion(np.zeros(CORE), np.eye(3)), np.zeros((CORE, CORE))
        self._time_s, self._psd = np.full(CORE, math.inf), np.zeros(CORE)
        self._tables: dict[Family, Ints] = {}
        self.estimate = Estimate(t_ns, KINEMATIC, dynamics, **self._views())  # type: ignore[arg-type]
        self._shown = vars(self.estimate)

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copy's estimate must look at the copy's arrays."""
        vars(self).update(state)
        self._shown = vars(self.estimate)
        self._shown.update(self._views())

    def apply(self, update: Update) -> Effect:
        for warn in self.before:
            warn(update)
        effect = _OPERATIONS[type(update)](self, update) or _NOTHING
        shown = self._shown
        shown["llh"], shown["vel_n"], shown["time_offset_ns"], shown["is_sound"] = _essentials(
            self._motion.x, self._cov
        )
        shown["revision"] += 1
        for tell in self.after:
            tell(update, effect)
        return effect

    def apply_all(self, several: Iterable[Update]) -> None:
        for each in several:
            self.apply(each)

    def _fuse(self, rows: Rows) -> Effect:
        fused, motion = rows.offered.copy(), self._motion
        error, ratio, jump = _measurement_update(
            motion.x, motion.mat_nb, self._cov, rows[:3], fused, rows.gate_sigma, rows.free_sigma
        )
        return Effect(error, jump, 0.0, fused, ratio)

    def _advance(self, step: TimeUpdate) -> Effect:
        estimate, processes = self.estimate, (self._time_s, self._psd)
        dt_s = _time_update(
            self._motion, self._cov, processes, estimate.carrier, estimate.t_ns, *step,
            estimate.dynamics,
        )  # fmt: skip
        self._shown["t_ns"] = step.until_ns
        return Effect(None, None, dt_s)

    def _correct(self, correction: Correction) -> Effect:
        error, motion = correction.error, self._motion
        correct(motion.x, motion.mat_nb, error)
        return Effect(error, published_jump(error, take(motion.x, VELOCITY)))

    def _restart(self, restart: updates.Restart) -> None:
        states = slice(restart.start, restart.start + len(restart.cov))
        if restart.values is not None:
            if restart.start < MOTION:
                raise ValueError("only a Reset or a Correction may move the published solution")
            self._motion.x[states] = restart.values
        self._cov[states, :] = self._cov[:, states] = 0.0
        self._cov[states, states] = restart.cov

    def _reset(self, reset: Reset) -> Effect:
        motion, cov = self._motion, self._cov
        motion.x[:MOTION] = reset.motion.x[:MOTION]
        motion.mat_nb[:], motion.rate_b[:] = reset.motion.mat_nb, reset.motion.rate_b
        if reset.mixing is not None:
            rows, columns = reset.mixing.shape
            cov[:rows] = reset.mixing @ cov[:columns]
            cov[:, :rows] = cov[:, :columns] @ reset.mixing.T
        self._shown["carrier"] = reset.carrier
        north_m, east_m, down_m = offset_n_m(self.estimate.llh, take(motion.x, POSITION))
        return Effect(jump=(math.hypot(north_m, east_m), abs(down_m), 0.0, 0.0))

    def _step(self, step: Step) -> None:
        self._cov += np.outer(step.direction, step.direction)

    def _widen(self, widen: updates.Widen) -> None:
        self._cov[widen.states, widen.states] += widen.variance

    def _retune(self, retune: updates.Retune) -> None:
        if retune.time_s is not None:
            self._time_s[retune.states] = retune.time_s
        if retune.psd is not None:
            self._psd[retune.states] = retune.psd

    def _add(self, new: updates.AddState) -> None:
        size, known = len(self._cov), self._cov
        self._tables.setdefault(new.family, np.zeros(new.family.size, np.int64))[new.key] = size
        self._motion = self._motion._replace(x=np.append(self._motion.x, new.value))
        self._time_s, self._psd = np.append(self._time_s, math.inf), np.append(self._psd, 0.0)
        self._cov = np.zeros((size + 1, size + 1))
        self._cov[:size, :size], self._cov[size, size] = known, new.variance
        self._shown.update(self._views())

    def _drop(self, old: updates.DropState) -> None:
        """Later states move up."""
        state, self._tables[old.family][old.key] = int(self._tables[old.family][old.key]), 0
        for table in self._tables.values():
            table[table > state] -= 1
        self._motion = self._motion._replace(x=np.delete(self._motion.x, state))
        self._time_s, self._psd = np.delete(self._time_s, state), np.delete(self._psd, state)
        self._cov = np.ascontiguousarray(np.delete(np.delete(self._cov, state, 0), state, 1))
        self._shown.update(self._views())

    def _views(self) -> dict[str, object]:
        tables = {family: read_only(table) for family, table in self._tables.items()}
        return {
            "motion": Motion(*map(read_only, self._motion)),
            "cov": read_only(self._cov),
            "time_s": read_only(self._time_s),
            "psd": read_only(self._psd),
            "tables": tables,
        }


_OPERATIONS: dict[type, Callable[..., Effect | None]] = {
    Rows: Filter._fuse,
    TimeUpdate: Filter._advance,
    Correction: Filter._correct,
    updates.Restart: Filter._restart,
    Reset: Filter._reset,
    Step: Filter._step,
    updates.Widen: Filter._widen,
    updates.Retune: Filter._retune,
    updates.AddState: Filter._add,
    updates.DropState: Filter._drop,
}


@kernel
def _time_update(
    motion: Motion,
    cov: Floats,
    processes: tuple[Floats, Floats],
    carrier: int,
    t_ns: int,
    until_ns: int,
    imu_t_ns: Ints,
    imu: Floats,
    dynamics: Dynamics,
) -> float:
    (time_s, psd), dt_s = processes, (until_ns - t_ns) * 1e-9
    restart_growth(motion.transition, motion.noise)
    advance(motion, carrier, t_ns, t_ns, until_ns, imu_t_ns, imu, dynamics, max(cov[YAW, YAW], 0.0))
    propagate_passive_states(motion.x, time_s, dt_s)
    propagate_covariance(cov, motion.transition, motion.noise, time_s, psd, dt_s)
    return dt_s


@kernel
def _measurement_update(
    x: Floats,
    mat_nb: Floats,
    cov: Floats,
    rows: tuple[Floats, Floats, Floats],
    kept: Bools,
    gate_sigma: float,
    free_sigma: float,
) -> tuple[Floats, Floats, Jump]:
    """Give the error that was fed back, the test ratios, and what it did to the solution."""
    (jacobian, innovation, variance), size = rows, len(cov)
    joint = cov
    if jacobian.shape[1] > size:
        joint = np.zeros((jacobian.shape[1], jacobian.shape[1]))
        _copy_corner(cov, joint, size)
        for i in range(size, len(joint)):
            joint[i, i] = free_sigma**2
    error, ratio = update(joint, jacobian, innovation, variance, kept, gate_sigma)
    if len(joint) > size:
        _copy_corner(joint, cov, size)
    correct(x, mat_nb, error[:size])
    return error[:size], ratio, published_jump(error, take(x, VELOCITY))


@kernel
def _copy_corner(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        for j in range(size):
            target[i, j] = source[i, j]


@kernel
def _essentials(x: Floats, cov: Floats) -> tuple[Vector, Vector, int, bool]:
    is_sound = abs(x[POSITION]) <= 0.5 * math.pi and abs(x[POSITION + 2]) < 3e6
    for i in range(len(x)):
        is_sound &= abs(x[i]) < math.inf and -1e-9 < cov[i, i] < math.inf
    offset_ns = round(x[TIME_OFFSET] * 1e9) if is_sound else 0
    return take(x, POSITION), take(x, VELOCITY), offset_ns, is_sound
