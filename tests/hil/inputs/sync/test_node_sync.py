"""Simulated bytes, with their times of arrival, through the node."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from fusion.errors import InputError
from fusion.gnss.signals import satellite_name
from fusion.solution import Reason
from hil.config import load_rig
from hil.node.node import Node
from hil.simulator import files
from hil.simulator.faults.kinds import ClockJump, Outage, RangeStep
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from hil.simulator.serve import Bench, arrivals, serve
from hil.sinks import Collector
from tests.flights import flight_errors, in_flight
from tests.hil.live_rig import running_node

TURNS = Cruise(duration_s=5), Turn(turn_deg=60, bank_deg=35), Turn(turn_deg=-60, bank_deg=35)
BURSTS = "imu.rate_hz=100", "gnss.rate_hz=5", "imu.burst_s=0.016", "errors.imu_clock_ppm=50"
PERFECT = *BURSTS[:2], "errors.imu_clock_ppm=0", "errors.imu_clock_offset_s=0"


def flown(*overrides, legs=TURNS):
    return simulate(in_flight(*legs, overrides=overrides))


def through_node(folder, *flights, overrides=(), edit=lambda arrival: arrival):
    ports = (str(folder / name) for name in ("gnss", "imu", "baro"))
    (folder / "rig.toml").write_text(files.rig_toml(flights[0], *ports, baud=460800))
    node = Node(load_rig(folder / "rig.toml", overrides), [out := Collector()])
    origin_s = 1000.0
    for flight in flights:
        out.solutions.clear()
        for t_s, port, data in map(edit, arrivals(flight)):
            node.receive(port, data, round((origin_s + t_s) * 1e9))
        origin_s += flight.duration_s + 1
    node.publish_status(0)
    return out, flight_errors(flights[-1], out.rows)


def rms_m(errors):
    return np.sqrt(np.mean(np.sum(errors.between(10, 1e9).ned_m ** 2, axis=1)))


@pytest.mark.parametrize(
    ("stamps", "method", "latency_s"),
    [
        ("counter", "counter", [0.02, 0.3]),
        ("counter", "counter", [0.15, 0.17]),
        ("counter", "counter", [0.24, 0.26]),
        ("pps", "pps", [0.02, 0.3]),
        ("none", "arrival", [0.04, 0.07]),
    ],
)
def test_a_free_running_imu_in_bursts_is_as_good_as_a_perfect_one(
    tmp_path, stamps, method, latency_s
):
    _, perfect = through_node(tmp_path, flown(*PERFECT))
    keys = f"imu.stamps={stamps}", f"baro.stamps={stamps}", f"gnss.latency_s={latency_s}"
    flight = flown(*BURSTS, *keys)
    out, errors = through_node(tmp_path, flight)
    sync, biases = out.status["time_sync"], out.status["navigator"]["biases"]
    # The last row is of the last sample, whose true time is known.
    offset_s = (flight.truth["t_ns"][-1] - out.rows["t_ns"][-1]) * 1e-9
    print(stamps, latency_s, rms_m(errors) / rms_m(perfect), offset_s, biases["time_offset_s"])
    assert sync["imu"]["method"] == sync["baro"]["method"] == method
    assert out.status["navigator"]["mode"] == "fused"
    assert rms_m(errors) < 1.2 * rms_m(perfect)
    assert biases["time_offset_s"] == pytest.approx(offset_s, abs=0.01)
    assert not (np.hypot(*errors.ned_m[:, :2].T) > errors.rows["hpl_m"]).any()


@pytest.mark.parametrize("stamps", ["gps", "counter"])
@pytest.mark.parametrize(
    "time", ["2025-06-12T10:00:00", "2025-06-12T10:01:00", "1999-08-21T23:59:50"]
)
def test_a_restarted_scenario_starts_the_node_afresh(tmp_path, stamps, time):
    first = flown(f"imu.stamps={stamps}", legs=TURNS[:2])
    second = flown(f"imu.stamps={stamps}", f"start.time={time}", "start.lat_deg=30")
    out, errors = through_node(tmp_path, first, second)
    assert [event.kind for event in out.events].count("time_jump") == 1
    assert out.status["navigator"]["mode"] == "fused"
    assert rms_m(errors) < 5


def test_galileo_without_its_ephemerides_is_shown_as_asked_for_and_unused(tmp_path):
    flight = flown(legs=TURNS[:1])
    assert flight.scenario.gnss.constellations == ("gps27", "galileo24")
    ports = (str(tmp_path / name) for name in ("gnss", "imu", "baro"))
    (tmp_path / "rig.toml").write_text(files.rig_toml(flight, *ports, baud=460800))
    node = Node(load_rig(tmp_path / "rig.toml", ['gnss.systems=["gps", "galileo"]']), [])
    for measurement in flight.measurements():
        if hasattr(measurement, "records"):
            measurement = type(measurement)(
                measurement.records[measurement.records["message"] == 0]
            )
        node.push(measurement)
    galileo = node.publish_status(0)["navigator"]["systems"]["galileo"]
    assert (galileo["requested"], galileo["used"], galileo["why"]) == (True, 0, "no_ephemeris")


def test_a_file_with_only_a_counter_is_refused_with_the_remedy(tmp_path):
    files.write(flown("imu.stamps=counter", legs=TURNS[:1]), tmp_path)
    with pytest.raises(InputError, match=r"imu\.source.*replay the recording"):
        load_rig(tmp_path / files.RIG)


def test_a_counter_is_synchronised_on_real_pseudo_terminals(tmp_path):
    flight = flown(*BURSTS, "imu.stamps=counter", "baro.stamps=none", legs=TURNS[:1])
    private = "--set", "output.record=false", "--set", "gnss.warm_start=false"
    with Bench(flight, tmp_path) as bench, running_node(bench.rig_path, *private) as heard:
        serve(bench, flight)
        sync = heard["status"][-1]["time_sync"]
        steps_s = np.diff([row["gps_tow_s"] for row in heard["nav"]][-200:])
    assert (sync["imu"]["method"], sync["baro"]["method"]) == ("counter", "arrival")
    assert steps_s.min() > 0 and np.median(np.abs(steps_s - 0.01)) < 5e-4


def with_faults(flight, *faults):
    return replace(flight, scenario=structs.replace(flight.scenario, faults=faults))


def test_the_filter_follows_a_pps_that_comes_and_goes_in_a_turn(tmp_path):
    def pulses_for_a_while(arrival):
        if arrival.port != "imu" or 15 < arrival.t_s < 25 or b"counter" in arrival.data:
            return arrival
        rows = [line.split(b",") for line in arrival.data.splitlines(keepends=True)]
        return arrival._replace(data=b"".join(b",".join([r[0], b"9000000", *r[2:]]) for r in rows))

    _, perfect = through_node(tmp_path, flown(*PERFECT))
    flight = flown(*BURSTS, "imu.stamps=pps", "gnss.latency_s=[0.18, 0.2]")
    out, errors = through_node(tmp_path, flight, edit=pulses_for_a_while)
    told = [event.details["method"] for event in out.events if event.kind == "time_sync"]
    assert told == ["counter", "pps", "counter"]
    assert abs(out.status["navigator"]["biases"]["time_offset_s"]) < 0.01
    assert np.abs(errors.between(12, 99).ned_m - perfect.between(12, 99).ned_m.mean(0)).max() < 1


def test_a_step_of_the_receivers_clock_changes_nothing(tmp_path):
    flight = flown(*BURSTS, "imu.stamps=counter")
    _, clean = through_node(tmp_path, flight)
    out, errors = through_node(tmp_path, with_faults(flight, ClockJump(start_s=15, size_ms=20)))
    assert "time_jump" not in [event.kind for event in out.events]
    assert rms_m(errors) < 1.2 * rms_m(clean)


def test_a_sensor_that_keeps_the_earlier_scenarios_time_is_not_believed(tmp_path):
    first, second = flown(legs=TURNS[:1]), flown("start.time=2025-06-12T09:00:00")
    ahead_s = 3600 + first.duration_s + 1

    def running_on(arrival):
        if arrival.port != "imu" or b"gps" in arrival.data:
            return arrival
        week, tow_s, rest = arrival.data.split(b",", 2)
        tow_s = float(tow_s) + ahead_s * (float(tow_s) % 86400 < 9.5 * 3600)
        return arrival._replace(data=b"%s,%.6f,%s" % (week, tow_s, rest))

    out, errors = through_node(tmp_path, first, second, edit=running_on)
    assert out.status["time_sync"]["imu"]["method"] == "counter"
    assert out.status["navigator"]["mode"] == "fused" and rms_m(errors) < 5


def test_a_faulty_satellite_costs_no_sample_and_a_late_level_is_stale(tmp_path):
    flight = flown("imu.rate_hz=200", "gnss.rate_hz=5", legs=TURNS[:2])
    name = satellite_name(int(next(flight.gnss.epochs()).observations["sat"][0]))
    faults = RangeStep(start_s=5, satellite=name, size_m=200), Outage(start_s=12, duration_s=6)
    snapshot = ["integrity.method=snapshot"]  # The bank would rightly go on giving levels.
    _, errors = through_node(tmp_path, with_faults(flight, *faults), overrides=snapshot)
    assert np.diff(errors.between(1, 99).elapsed_s).max() < 0.0051
    late = errors.between(16, 17).rows
    assert np.isnan(late["hpl_m"]).all() and (late["reason"] != Reason.NONE).all()
    _, errors = through_node(
        tmp_path,
        flight,
        overrides=snapshot,
        edit=lambda each: (
            each._replace(data=b"") if each.port == "gnss" and each.t_s > 12 else each
        ),
    )
    assert set(errors.between(16, 17).rows["reason"].tolist()) == {Reason.STALE}


def test_a_late_epoch_gives_the_position_of_a_prompt_one_as_soon_as_it_has_come(tmp_path):
    flights = [flown(*PERFECT, f"gnss.latency_s={span_s}") for span_s in ([0, 0], [0.02, 0.3])]
    prompt, late = (through_node(tmp_path, flight)[1].between(15, 30) for flight in flights)
    prompt_s, late_s = ([a.t_s for a in arrivals(f) if a.port == "gnss"] for f in flights)
    # A row cannot know of an epoch that is still on its way, nor in the 20 ms after.
    come = np.searchsorted(late_s, late.elapsed_s - 0.02) == np.searchsorted(
        prompt_s, late.elapsed_s + 0.01
    )
    apart_m = np.linalg.norm(late.ned_m - prompt.ned_m, axis=1)
    print("late", come.mean(), apart_m[come].max(), apart_m.max(), np.sqrt(np.mean(apart_m**2)))
    assert come.mean() > 0.1 and apart_m[come].max() < 0.05
    assert np.sqrt(np.mean(apart_m**2)) < 0.05
