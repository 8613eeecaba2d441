"""Levels while a base changes under the node, falls silent, or comes and goes."""

import functools

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.augmentation.dgnss import Dgnss
from fusion.earth.wgs84 import to_llh
from fusion.integrity import inertial
from fusion.measurements import BaseEpoch
from fusion.solution import Use
from hil.in_memory import navigate
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from tests.flights import flight_errors, in_flight, with_stations
from tests.pairs import STROMLO
from tests.recordings import events, rms


@functools.cache
def flown(north_m, cruise_s):
    legs = Turn(turn_deg=40.0), Cruise(duration_s=cruise_s)
    chosen = in_flight(*legs, overrides=("imu.rate_hz=10", "gnss.rate_hz=1"))
    flight = simulate(with_stations(chosen, north_m=north_m, rate_hz=1.0))
    return flight, list(flight.measurements())


def base_s(measurement, start_ns):
    """Give the second of a base's epoch, and -1 for anything else."""
    is_base = isinstance(measurement, BaseEpoch)
    return round(1e-9 * (measurement.epoch.t_receiver_ns - start_ns)) if is_base else -1


@pytest.mark.parametrize("apart_m", [30.0, 2000.0])
def test_another_base_in_the_same_stream_is_refused_at_its_first_epoch(apart_m):
    (flight, own), (_, others) = flown(3e3, 10.0), flown(3e3 + apart_m, 10.0)
    other = {base_s(each, flight.start_ns): each for each in others}
    stream = [other[t] if (t := base_s(each, flight.start_ns)) >= 12 else each for each in own]
    out = navigate(replace(flight.settings, imu=None), stream)
    errors, (refusal,) = flight_errors(flight, out.rows), events(out, "base_position")
    assert refusal.details["distance_m"] == pytest.approx(apart_m, abs=5)
    assert errors.between(5, 11.5).rows["corrections"].all()
    assert not errors.between(11.5, 99).rows["corrections"].any()
    assert np.isfinite(errors.rows["hpl_m"]).all() and not errors.misleading.any()


def test_corrections_that_come_and_go_do_not_average_the_slow_errors_out(monkeypatch):
    flight, stream = flown(-180e3, 180.0)
    sigmas_m, levels = [], inertial._levels

    def noted(*arguments):
        sigmas_m.append(inertial.subsets(*arguments[:3])[0].sigma_m[:, 0])
        return levels(*arguments)

    def least_sigmas_m(is_heard):
        sigmas_m.clear()
        heard = [each for each in stream if (t := base_s(each, flight.start_ns)) < 0 or is_heard(t)]
        corrections = replace(flight.settings.corrections, max_age_s=0.5)
        navigate(replace(flight.settings, corrections=corrections), heard)
        return np.min(sigmas_m, axis=0)

    monkeypatch.setattr(inertial, "_levels", noted)
    always_m, never_m = least_sigmas_m(lambda _: True), least_sigmas_m(lambda _: False)
    both_at_once_m = (always_m**-2 + never_m**-2) ** -0.5
    assert (least_sigmas_m(lambda t_s: t_s % 20 < 10) > both_at_once_m).all()


def test_the_variance_holds_the_noise_of_a_rate_from_a_young_arc(monkeypatch):
    start_ns = next(each for each in STROMLO.stream() if base_s(each, 0) > 0).epoch.t_receiver_ns
    stream = [
        each
        for each in STROMLO.stream()
        if base_s(each, start_ns) <= 16 and getattr(each, "t_receiver_ns", 0) < start_ns + 130e9
    ]
    last, report = {}, Dgnss._report

    def noted(self, corrected, rover, apart):
        last.update(age_s=apart.age_s, ranges=corrected.copy())
        self._front_end.observe(last["ranges"], to_llh(STROMLO.rover_e), rover.vel_n, rover.t_ns)
        return report(self, corrected, rover, apart)

    monkeypatch.setattr(Dgnss, "_report", noted)
    STROMLO.run("gnss.systems=[gps]", stream=stream)
    used = last["ranges"][last["ranges"]["use"] == Use.USED]
    errors_m = used["residual_m"] - np.median(used["residual_m"])
    assert last["age_s"] > 100 and rms(errors_m) > 1.0
    assert rms(errors_m / np.sqrt(used["accuracy_m2"])) < 1.0
