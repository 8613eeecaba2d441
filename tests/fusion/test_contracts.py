"""Only an update changes the estimate, aids only read it, and rows come from a snapshot alone."""

import copy
import dataclasses
import functools
import pickle
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.earth.time import to_ns
from fusion.filter.aids.aid import Aid
from fusion.filter.filter import Filter
from fusion.filter.updates import Correction, Restart
from fusion.integrity.monitor import IntegrityMonitor
from fusion.measurements import BaroSamples, ImuSamples
from fusion.navigator import Navigator
from fusion.output.predictor import Predictor
from fusion.output.snapshot import Context, take_snapshot
from fusion.settings import FilterSettings
from fusion.state.layout import MOTION, POSITION
from hil.inputs.timebase import part
from hil.simulator.faults.kinds import ReferenceFault
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from hil.sinks import Collector
from tests.flights import for_rtk, in_flight


@functools.cache
def eventful():
    """Alignment, carriers that slip, an exclusion, a lost IMU, and every aid."""
    legs = Turn(turn_deg=60), Turn(turn_deg=-60), Cruise(duration_s=10)
    faults = (ReferenceFault(start_s=15, satellite="highest", size_m=60.0),)
    flight = simulate(for_rtk(replace(in_flight(*legs), faults=faults), 1, slips=[10]))
    settings = replace(flight.settings, filter=FilterSettings(no_sideslip=True))
    gap_ns = range(flight.start_ns + to_ns(38), flight.start_ns + to_ns(40))
    stream = flight.measurements()
    return settings, [m for m in stream if not (type(m) is ImuSamples and int(m.t_ns[0]) in gap_ns)]


def fly(between=lambda navigator: None, cut=lambda stream: stream):
    navigator, out = Navigator(eventful()[0]), Collector()
    for measurement in cut(eventful()[1]):
        for output in navigator.push(measurement):
            out.write(output)
        between(navigator)
    return navigator, out


def one_by_one(stream):
    for each in stream:
        if isinstance(each, ImuSamples | BaroSamples):
            yield from (part(each, slice(k, k + 1)) for k in range(len(each.t_ns)))
        else:
            yield each


def told(out):
    return out.rows.tobytes(), out.events, [(r.t_ns, r.satellites.tobytes()) for r in out.reports]


def test_how_much_work_is_done_between_samples_never_shows():
    rng, steps = np.random.default_rng(0), []

    def some_work(navigator):
        steps.extend(navigator.work() for _ in range(rng.integers(4)))

    assert told(fly(some_work, one_by_one)[1]) == told(fly()[1])
    assert sum(steps) > 100


def contents(estimate):
    arrays = *estimate.motion, estimate.cov, estimate.time_s, estimate.psd
    arrays += tuple(estimate.tables.values())
    return estimate.t_ns, estimate.carrier, estimate.llh, [each.tobytes() for each in arrays]


def test_no_part_of_the_estimate_can_be_written():
    estimate = fly()[0]._schedule.estimator.estimate
    assert estimate.tables
    arrays = *estimate.motion, estimate.x, estimate.cov, estimate.time_s, estimate.psd
    for array in (*arrays, *estimate.tables.values()):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for field in dataclasses.fields(estimate):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(estimate, field.name, None)


def test_between_two_updates_nothing_changes_the_estimate_and_only_the_estimator_applies_them(
    monkeypatch,
):
    apply, left, kinds, callers = Filter.apply, {}, set(), set()

    def checked(filter, update):
        assert contents(filter.estimate) == left.get(filter, contents(filter.estimate))
        effect = apply(filter, update)
        left[filter] = contents(filter.estimate)
        kinds.add(type(update).__name__)
        callers.add(sys._getframe(1).f_globals["__name__"])
        return effect

    monkeypatch.setattr(Filter, "apply", checked)
    out = fly()[1]
    assert {"aligned", "exclusion", "imu_lost"} <= {event.kind for event in out.events}
    assert {"Rows", "TimeUpdate", "Restart", "Reset", "AddState", "Widen", "Retune"} <= kinds
    assert callers == {"fusion.estimator.estimator", "fusion.filter.filter"}


def test_linearising_changes_nothing_not_even_the_aid(monkeypatch):
    expected, asked = fly()[1].rows.tobytes(), set()

    def twice(linearise):
        def call(aid, estimate, data):
            before = pickle.dumps(vars(aid))
            linearise(aid, estimate, data)
            assert pickle.dumps(vars(aid)) == before
            asked.add(type(aid))
            return linearise(aid, estimate, data)

        return call

    aids = {kind for kind in Aid.__subclasses__() if kind.__module__.startswith("fusion")}
    for kind in aids:
        monkeypatch.setattr(kind, "linearise", twice(kind.linearise))
    assert fly()[1].rows.tobytes() == expected
    assert asked == aids


def test_every_row_comes_again_from_its_snapshot_and_the_imus_samples_alone(monkeypatch):
    solutions, calls = Predictor.solutions, []

    def noted(predictor, times_ns, imu, has_imu):
        calls.append((predictor.snapshot, times_ns.copy(), copy.deepcopy(imu), has_imu))
        return solutions(predictor, times_ns, imu, has_imu)

    monkeypatch.setattr(Predictor, "solutions", noted)
    out, predictors = fly()[1], {}
    assert len(calls) == len(out.solutions) > 50
    for (snapshot, *arguments), published in zip(calls, out.solutions, strict=True):
        assert not snapshot.state.flags.writeable
        apart = Predictor(pickle.loads(pickle.dumps(snapshot)))
        again = solutions(predictors.setdefault(id(snapshot), apart), *arguments)
        assert again.rows.tobytes() == published.rows.tobytes()
        assert again.excluded == published.excluded


def test_a_verdict_does_not_outlive_its_estimate_and_the_next_covers_the_move():
    estimator = fly()[0]._schedule.estimator
    verdict = IntegrityMonitor.judge(estimator._monitor, estimator.estimate)
    before = take_snapshot(estimator.estimate, verdict, Context(0, 0, 0.0)).bound
    estimator._filter.apply(Correction(500.0 * np.eye(MOTION)[POSITION]))
    with pytest.raises(ValueError, match="changed since the verdict"):
        take_snapshot(estimator.estimate, verdict, Context(0, 0, 0.0))
    assert before.hpl_m < 100.0
    assert estimator.snapshot().bound.hpl_m > 500.0


def test_a_restart_cannot_move_the_solution_unheard():
    estimator = fly()[0]._schedule.estimator
    with pytest.raises(ValueError, match="published solution"):
        estimator._filter.apply(Restart(POSITION, np.eye(3), np.zeros(3)))
