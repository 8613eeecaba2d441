"""Accuracy, consistency and alignment on simulated flights."""

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.samples import part
from fusion.measurements import GnssEpoch, ImuSamples
from fusion.solution import Mode
from hil.in_memory import navigate
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Hold, Move, Spin, TakeOff, Turn
from tests.flights import QUICK, by_snapshot, flight_errors, fly, in_flight, scenario
from tests.recordings import events, rms


def test_the_approach_is_flown_to_specification():
    out, errors = fly(scenario("approach"))
    fused = errors.fused
    assert fused.elapsed_s[0] < 50
    assert rms(fused.horizontal_m) <= 1.5
    assert rms(fused.vertical_m) <= 2.0
    assert rms(np.linalg.norm(fused.vel_n_mps, axis=1)) <= 0.05
    roll, pitch, yaw = map(rms, fused.euler_deg.T)
    assert max(roll, pitch) <= 0.1
    assert yaw <= 0.5
    assert not errors.misleading.any()
    assert {event.kind for event in out.events} == {"mode", "aligned"}


def test_a_multirotor_aligns_while_it_flies_sideways():
    out, errors = fly(scenario("multirotor"))
    assert rms(errors.fused.horizontal_m) <= 1.5
    assert rms(errors.fused.euler_deg[:, 2]) <= 2.0
    assert not errors.misleading.any()
    assert {event.kind for event in out.events} == {"mode", "aligned"}


def test_over_fifty_seeds_the_sigmas_tell_the_truth():
    circuit = scenario("approach", *QUICK, "imu.rate_hz=25", "gnss.rate_hz=1")
    circuit = replace(circuit, legs=(Hold(duration_s=10), *circuit.legs[1:5]))
    flights = (fly(replace(circuit, seed=seed), by_snapshot)[1] for seed in range(50))
    squares = [errors.fused.normalised_squares() for errors in flights]
    ratios = np.sqrt(np.mean(squares, axis=(0, 2)))
    assert ((ratios > 0.4) & (ratios < 1.3)).all(), ratios


@pytest.mark.parametrize("heading_deg", range(0, 360, 45))
def test_heading_is_unknown_until_a_turn_shows_it_whatever_the_crab(heading_deg):
    turns = Turn(turn_deg=60), Cruise(duration_s=5), Turn(turn_deg=-60), Cruise(duration_s=5)
    crosswind = f"wind.from_deg={(heading_deg + 90) % 360}", "wind.speed_mps=16"
    chosen = in_flight(
        Cruise(duration_s=25),
        *turns,
        overrides=(f"start.heading_deg={heading_deg}", "wind.turbulence_mps=0", *crosswind),
    )
    _, errors = fly(replace(chosen, imu=replace(chosen.imu, grade="consumer"), seed=heading_deg))
    straight, last = errors.between(5, 24), errors.rows[-1]
    assert np.isnan(straight.rows["euler_rad"][:, 2]).all()
    assert np.abs(straight.euler_deg[:, :2]).max() < 4.0
    assert abs(errors.euler_deg[-1, 2]) < 2.0
    track = np.arctan2(last["vel_n_mps"][1], last["vel_n_mps"][0])
    assert np.cos(track - last["euler_rad"][2]) < np.cos(np.radians(12))


def test_a_navigation_grade_imu_finds_north_at_rest():
    parked = replace(
        scenario("approach", *QUICK, "imu.grade=navigation"), legs=(Hold(duration_s=45),)
    )
    errors = fly(parked)[1]
    assert errors.rows["mode"][-1] == Mode.FUSED
    assert abs(errors.euler_deg[-1, 2]) < 1.0


def test_spinning_with_a_long_lever_arm_leaves_the_imu_at_rest():
    legs = TakeOff(), Move(east_m=40), Move(north_m=40), Spin(turn_deg=720, rate_dps=30)
    calm = "errors.enabled=false", "wind.turbulence_mps=0", "gnss.lever_arm_m=[2.0, 0.0, 0.0]"
    flight = simulate(replace(scenario("multirotor", *calm), legs=legs))
    spin = flight_errors(flight, navigate(flight.settings, flight.measurements()).rows)
    spin = spin.between(flight.duration_s - 20, flight.duration_s - 4)
    assert np.abs(np.diff(np.unwrap(spin.rows["euler_rad"][:, 2]))).sum() > 2 * np.pi
    assert np.linalg.norm(spin.rows["vel_n_mps"], axis=1).max() < 0.05


@pytest.mark.parametrize("delay_s", [0.02, 0.3])
def test_late_gnss_in_a_turn_gives_the_same_position(delay_s):
    flight = simulate(in_flight(Turn(turn_deg=-45, bank_deg=30), Turn(turn_deg=270, bank_deg=30)))

    def late():
        held = []
        for each in flight.measurements():
            if isinstance(each, GnssEpoch):
                held.append(each)
            elif not isinstance(each, ImuSamples):
                yield each
            else:
                for k, t_ns in enumerate(each.t_ns):
                    yield part(each, slice(k, k + 1))
                    if held and t_ns >= held[0].t_receiver_ns + delay_s * 1e9:
                        yield held.pop(0)

    runs = [navigate(flight.settings, stream) for stream in (flight.measurements(), late())]
    on_time, delayed = (flight_errors(flight, run.rows).between(35, 60) for run in runs)
    assert not events(runs[1], "gnss_late")
    apart_m = np.linalg.norm(on_time.ned_m - delayed.ned_m, axis=1)
    assert rms(apart_m) < 0.05
    # While an epoch is still on its way, only the punctual run can have its correction.
    arrived = np.abs(on_time.elapsed_s % 0.5 - 0.42) < 0.05
    assert apart_m[arrived].max() < 0.001
