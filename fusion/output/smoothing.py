"""The rows of a whole run again, each from all the measurements before and after it.

The smoother corrects the filter's stops. From each, the IMU is integrated to the next, and what
that misses it by is spread over the rows between.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fusion.earth.time import to_ns
from fusion.filter.estimate import Estimate, correct
from fusion.filter.filter import Filter
from fusion.filter.smoother import Smoother, Store
from fusion.filter.updates import TimeUpdate, Update
from fusion.inertial.motion import STRAPDOWN, Motion, copy_motion
from fusion.inertial.samples import COLUMNS
from fusion.integrity.bound import NO_BOUND
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.output.predictor import Predictor
from fusion.output.snapshot import Context, Snapshot, frozen_state
from fusion.solution import Reason, Solutions
from fusion.state.layout import ATTITUDE, MOTION

_SPACING_NS = to_ns(0.45)  # between the stops that are kept while the IMU carries the solution
_NO_LEVEL = NO_BOUND._replace(reason=int(Reason.SMOOTHED), lifetime_ns=2**62)
_STATES = "llh", "vel_n_mps", "euler_rad"
_SIGMAS = "sigma_pos_n_m", "sigma_vel_n_mps", "sigma_euler_rad"
_SMOOTHED = *_STATES, *_SIGMAS, "hpl_m", "vpl_m", "integrity", "reason"


class Stop(NamedTuple):
    """The filter after all its updates of one instant."""

    t_ns: int
    carrier: int
    motion: Motion
    cov: Floats


class Run(NamedTuple):
    """Published rows, with the IMU's sample of each."""

    solutions: Solutions
    imu: Floats


@dataclass(slots=True)
class _Chain:
    """One run of the filter: nothing is smoothed across a new start."""

    estimate: Estimate
    smoother: Smoother
    arm_m: float
    runs: range
    last: Stop | None = None
    is_open: bool = True


class Smoothing:
    """Give it to ``Navigator.keep``, push everything, and then read ``solutions``.

    ``new_store`` makes the lists that grow with the run.
    """

    def __init__(self, new_store: Callable[[], Store] = list) -> None:
        self.rows = 0
        self._new_store = new_store
        self._steps, self._runs = new_store(), new_store()
        self._chains: list[_Chain] = []

    def follow(self, filter: Filter, arm_m: float) -> None:
        self._end_chain()
        first, smoother = len(self._runs), Smoother(self._steps, filter)
        self._chains.append(_Chain(filter.estimate, smoother, arm_m, range(first, first)))
        filter.before.append(self._before)

    def _before(self, update: Update) -> None:
        if isinstance(update, TimeUpdate):
            self._leave_stop()

    def _leave_stop(self, is_last: bool = False) -> None:
        """The estimate is about to move on."""
        part = self._chains[-1]
        estimate, last = part.estimate, part.last
        soon = last and last.carrier == estimate.carrier == STRAPDOWN and not is_last
        if not estimate.is_sound or (last and soon and estimate.t_ns - last.t_ns < _SPACING_NS):
            return
        motion = copy_motion(estimate.motion)
        part.last = Stop(
            estimate.t_ns, estimate.carrier, motion, estimate.cov[:MOTION, :MOTION].copy()
        )
        part.smoother.mark(MOTION if estimate.inertial else ATTITUDE, part.last)

    def note(self, solutions: Solutions, imu: Floats | None) -> None:
        imu = np.zeros((len(solutions.rows), COLUMNS)) if imu is None else imu.copy()
        self._runs.append(Run(Solutions(solutions.rows.copy(), solutions.excluded), imu))
        self.rows += len(solutions.rows)
        part = self._chains[-1]
        part.runs = range(part.runs.start, len(self._runs))

    def solutions(self) -> Iterator[Solutions]:
        """Give every row that was published, smoothed and without levels."""
        self._end_chain()
        for part in self._chains:
            stops = self._new_store()
            for stop, error, cov in part.smoother.backward():
                stops.append(_corrected(stop, error, cov))
            in_order = (stops[index] for index in range(len(stops) - 1, -1, -1))
            yield from _fill(part, in_order, (self._runs[index] for index in part.runs))

    def _end_chain(self) -> None:
        if self._chains and self._chains[-1].is_open:
            self._leave_stop(is_last=True)
            self._chains[-1].smoother.flush()
            self._chains[-1].is_open = False


def _corrected(stop: Stop, error: Floats, cov: Floats) -> Stop:
    size, motion = len(error), copy_motion(stop.motion)
    correct(motion.x, motion.mat_nb, np.pad(error, (0, MOTION - size)))
    whole = stop.cov.copy()
    whole[:size] = whole[:, :size] = 0.0
    whole[:size, :size] = cov
    return Stop(stop.t_ns, stop.carrier, motion, whole)


def _fill(part: _Chain, stops: Iterator[Stop], runs: Iterator[Run]) -> Iterator[Solutions]:
    held: deque[Run] = deque()
    passed: list[Run] = []
    for stop, following in pairwise(chain(stops, [None])):
        assert stop is not None
        end_ns = following.t_ns if following else 2**62
        while not held or held[-1].solutions.rows["t_ns"][-1] < end_ns:
            if (run := next(runs, None)) is None:
                break
            held.append(run)
        if not held:
            return
        known = [*passed, *held]
        imu_t_ns = np.concatenate([run.solutions.rows["t_ns"] for run in known])
        imu = imu_t_ns, np.concatenate([run.imu for run in known])
        times_ns = imu_t_ns[(imu_t_ns >= stop.t_ns) & (imu_t_ns < end_ns)]
        if len(times_ns):
            rows = _between(part, stop, following, times_ns, imu)
            for run in held:
                own = run.solutions.rows
                first, last = own["t_ns"].searchsorted([stop.t_ns, end_ns]).tolist()
                start = int(times_ns.searchsorted(own["t_ns"][0]))
                for name in _SMOOTHED if last > first else ():
                    own[name][first:last] = rows[name][start : start + last - first]
        while held and held[0].solutions.rows["t_ns"][-1] < end_ns:
            passed = [held.popleft()]
            yield passed[0].solutions


def _between(
    part: _Chain, stop: Stop, following: Stop | None, times_ns: Ints, imu: tuple[Ints, Floats]
) -> Records:
    if following is None or (stop.carrier == STRAPDOWN) != (following.carrier == STRAPDOWN):
        return _predict(part, stop, times_ns, imu)
    if times_ns[-1] == stop.t_ns:
        return _predict(part, stop, times_ns, imu)
    ends_ns = np.array([stop.t_ns, following.t_ns])
    rows = _predict(part, stop, np.insert(ends_ns, 1, times_ns), imu)
    target = _predict(part, following, ends_ns[1:], imu)[0]
    share = ((rows["t_ns"] - stop.t_ns) / (following.t_ns - stop.t_ns))[:, None]
    for name, angles in zip(_STATES, ([1], [], [0, 1, 2]), strict=True):
        miss = np.nan_to_num(target[name] - rows[name][-1])
        miss[angles] = _wrapped(miss[angles])
        rows[name] += share * miss
    rows["llh"][:, 1] = _wrapped(rows["llh"][:, 1])
    rows["euler_rad"][:, 0] = _wrapped(rows["euler_rad"][:, 0])
    rows["euler_rad"][:, 2] %= math.tau
    for name in _SIGMAS:
        rows[name] = rows[name][0] + share * np.nan_to_num(target[name] - rows[name][0])
    return rows[1:-1]


def _wrapped(angle_rad: Floats) -> Floats:
    return angle_rad - math.tau * np.rint(angle_rad / math.tau)


def _predict(part: _Chain, stop: Stop, times_ns: Ints, imu: tuple[Ints, Floats]) -> Records:
    state, context = frozen_state(stop.motion, stop.cov), Context(0, stop.t_ns, part.arm_m)
    snapshot = Snapshot(stop.t_ns, stop.carrier, state, part.estimate.dynamics, _NO_LEVEL, context)
    return Predictor(snapshot).solutions(times_ns, imu, True).rows
