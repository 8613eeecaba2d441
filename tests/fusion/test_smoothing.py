"""The backward pass, on a simulated flight with an outage and on the Tokyo drive."""

import functools

import numpy as np
from numpy.testing import assert_array_equal

from fusion.navigator import Navigator
from fusion.output.smoothing import Smoothing
from fusion.solution import Integrity, Reason, Solutions
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from tests.flights import by_snapshot, flight_errors, in_flight
from tests.recordings import recording, rms, span, tokyo_errors, tow_s, without_gnss

GAP_S = 30.0


def both_ways(settings, stream):
    """Give the rows of the forward pass, and the smoothed ones."""
    navigator, smoothing = Navigator(by_snapshot(settings)), Smoothing()
    navigator.keep(smoothing)
    outputs = [out for each in stream for out in navigator.push(each)] + navigator.finish()
    forward = np.concatenate([out.rows for out in outputs if isinstance(out, Solutions)])
    return forward, np.concatenate([each.rows for each in smoothing.solutions()])


def tokyo_gaps(starts_s):
    """Give the largest horizontal error in each outage: (forward, smoothed) by outage."""
    settings, stream = recording("tokyo")
    stream = span(stream, 0.0, starts_s[-1] + 2 * GAP_S)
    for start_s in starts_s:
        stream = without_gnss(stream, start_s, start_s + GAP_S)
    errors = [tokyo_errors(rows, confirmed_only=False) for rows in both_ways(settings, stream)]
    return np.array(
        [[each.between(t_s, t_s + GAP_S).horizontal_m.max() for t_s in starts_s] for each in errors]
    )


@functools.cache
def flown():
    turns = (Turn(turn_deg=angle, bank_deg=30.0) for angle in (90.0, -180.0, 90.0))
    flight = simulate(in_flight(Cruise(duration_s=10.0), *turns, Cruise(duration_s=20.0)))
    lost_s = tow_s(flight.start_ns) + 40.0
    stream = without_gnss(flight.measurements(), lost_s, lost_s + GAP_S)
    return [flight_errors(flight, rows) for rows in both_ways(flight.settings, stream)]


def test_every_row_comes_back_and_none_has_a_level():
    forward, smoothed = (errors.rows for errors in flown())
    assert_array_equal(smoothed["t_ns"], forward["t_ns"])
    assert_array_equal(smoothed["mode"], forward["mode"])
    assert np.isfinite(forward["hpl_m"]).any()
    assert np.isnan([smoothed["hpl_m"], smoothed["vpl_m"]]).all()
    assert set(smoothed["integrity"]) == {Integrity.UNAVAILABLE}
    assert set(smoothed["reason"]) == {Reason.SMOOTHED}


def test_an_outage_is_bridged_without_a_jump_and_with_honest_sigmas():
    forward, smoothed = (errors.between(39.0, 75.0) for errors in flown())
    assert rms(smoothed.vel_n_mps) < 0.5 * rms(forward.vel_n_mps)
    assert np.abs(np.diff(smoothed.ned_m, axis=0)).max() < 0.02
    assert smoothed.rows["sigma_pos_n_m"].max() < forward.rows["sigma_pos_n_m"].max()
    squares = np.mean(flown()[1].fused.normalised_squares(), axis=1)
    assert ((squares > 0.02) & (squares < 2.25)).all(), squares


def test_on_tokyo_it_cuts_the_largest_error_in_the_gaps_threefold():
    forward_m, smoothed_m = tokyo_gaps(np.arange(364680.0, 365300.0, 100.0))
    assert smoothed_m.max() < forward_m.max() / 3.0
