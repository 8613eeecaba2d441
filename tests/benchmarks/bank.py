"""The bank of filters: its time, its levels in turns, and how long they hold in an outage."""

import time
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from msgspec.structs import replace

from fusion.inertial.grades import GRADES
from fusion.integrity.inertial import InertialMonitor
from fusion.solution import Integrity
from hil.simulator.faults.kinds import Outage
from hil.simulator.legs import Cruise, Turn
from tests.benchmarks import Row
from tests.benchmarks.live import crowded_sky
from tests.flights import QUICK, by_snapshot, fly, in_flight, scenario

OUTAGE_S, COAST_S = 150.0, 600.0


def run() -> Iterator[Row]:
    yield _update_time()
    for sky in ('["gps27","galileo24"]', '["gps24","galileo24"]', '["gps24"]'):
        flight = scenario("approach", *QUICK, f"gnss.constellations={sky}")
        bank, snapshot = (_in_turns(fly(flight, each)[1]) for each in (lambda s: s, by_snapshot))
        yield Row(f"Inside LPV-200's limits in turns, {sky}", bank, f"{snapshot} (snapshot)", None)
    turns = Turn(turn_deg=180), Turn(turn_deg=-180)
    for grade in GRADES:
        flight = in_flight(
            *turns, Cruise(duration_s=COAST_S + 70), overrides=(f"imu.grade={grade}",)
        )
        errors = fly(replace(flight, faults=(Outage(start_s=OUTAGE_S),)))[1]
        coast = errors.between(OUTAGE_S, OUTAGE_S + COAST_S)
        held_s = [
            coast.elapsed_s[coast.rows["hpl_m"] <= hal_m][-1] - OUTAGE_S for hal_m in (40, 556)
        ]
        text = f"{held_s[0]:.0f} s, {held_s[1]:.0f} s; {errors.misleading.sum()} misleading"
        yield Row(f"Coasting within 40 m and 556 m, {grade}", text, None, None)


def _in_turns(errors):
    banked = errors.rows[np.abs(errors.rows["euler_rad"][:, 0]) > np.radians(15)]
    inside = (banked["integrity"] == Integrity.OK).mean()
    return f"{100 * inside:.1f}%, VPL up to {np.nanmax(banked['vpl_m']):.1f} m"


def _update_time():
    """Time whole updates under a crowded sky."""
    spent, take_epoch = [], InertialMonitor.take_epoch

    def timed(monitor, *arguments):
        start_s = time.process_time()
        yield from take_epoch(monitor, *arguments)
        spent.append((time.process_time() - start_s, len(monitor._sources)))

    with crowded_sky(), patch.object(InertialMonitor, "take_epoch", timed):
        fly(in_flight(Turn(turn_deg=180), overrides=("start.lat_deg=78", "gnss.rate_hz=1")))
    seconds, satellites = np.median(spent, axis=0)
    return Row(
        f"One update of the bank, {satellites:.0f} satellites",
        f"{1e3 * seconds:.2f} ms",
        None,
        None,
    )
