"""The hard flights of ../shared/cases with their variations, and heading on a calm straight leg.

``python -m tests.benchmarks.cases --count 5 imu-freeze`` runs a part. In a test,
``variation(name, number)`` gives one flight; number 0 is the case as it stands.
"""

import argparse
import math
import zlib
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fusion.inertial.grades import GRADES
from hil.campaign import workers
from hil.campaign.config import Planned
from hil.campaign.outcome import execute
from hil.campaign.plan import Run
from hil.campaign.sources import Simulated, overridden
from hil.campaign.targets import in_view
from hil.simulator import earth
from hil.simulator.faults import kinds
from hil.simulator.legs import Cruise, Turn
from hil.simulator.scenario import Scenario, load_scenario
from tests.benchmarks import Row
from tests.benchmarks.__main__ import format_table
from tests.flights import fly
from tests.shared_data import data_path

ALLOWED_S = {
    "alert-cancelled": 6.0,
    "calm-heading": 0.0,
    "imu-freeze": 1.0,
    "imu-bias-baro-blamed": 6.0,
    "nav-grade-vibration": 0.0,
    "base-8m": 0.0,
    "l1-doppler-iono": 0.0,
    "ramp-false-spoof": 0.0,
}
"""For how long each case may mislead before its level is withdrawn."""
CALM = "calm-yaw"
_STATED_BASE_E = 4184259.423, 837636.24, 4725281.47


class Variation(NamedTuple):
    """A scenario, and the overrides of its rig."""

    name: str
    number: int
    scenario: Scenario
    rig: tuple[str, ...]

    @property
    def run(self):
        source = Simulated(replace(self.scenario, faults=()), self.rig, ())
        faults = tuple(map(Planned, self.scenario.faults))
        return Run(self.name, "", "", source, faults, "", str(self.number))

    def figures(self):
        """Give its row of a campaign's results."""
        return execute(self.run).figures

    def fly(self):
        """Give the navigator's outputs, and the errors of every row."""
        return fly(self.scenario, lambda given: overridden(given, self.name, self.rig, ()))


def case(name):
    """Give a case's scenario, with the fault that its file cannot hold."""
    flight = load_scenario(data_path(f"../cases/flights/{name}.toml"))
    frozen = [kinds.ImuFrozen(start_s=122.0)] if name == "imu-freeze" else []
    return replace(flight, faults=(*flight.faults, *frozen))


def variation(name, number):
    """Vary the seed, the sky, the grade, and the faults' time, size and direction."""
    flight, base_e = case(name), np.array(_STATED_BASE_E)
    if number:
        rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        time = flight.start.time + timedelta(seconds=int(rng.integers(10 * 86_400)))
        flight = replace(
            flight,
            seed=100 + number,
            start=replace(flight.start, time=time),
            imu=replace(flight.imu, grade=list(GRADES)[number % len(GRADES)]),
        )
        scale = math.exp(rng.uniform(-1.2, 1.2)) * float(rng.choice([-1, 1]))
        flight = replace(flight, faults=tuple(_varied_faults(flight, scale, rng)))
        if name == "ramp-false-spoof":  # A slow ramp is excluded late, and must still recover.
            flight = replace(flight, legs=(*flight.legs, Cruise(duration_s=60.0)))
        if flight.stations:
            base_e = _misplaced_base_e(flight, 8.0 * scale, rng)
    rig = ["integrity.operation=lnav"] if name in ("calm-heading", "nav-grade-vibration") else []
    if flight.stations:
        rig.append(f"corrections.base_position_ecef_m={base_e.tolist()}")
    return Variation(name, number, flight, tuple(rig))


def _varied_faults(flight, scale, rng):
    shift_s, bearing_rad = rng.uniform(-15, 15), rng.uniform(0, math.tau)
    if any(isinstance(fault, kinds.IonosphericFront) for fault in flight.faults):
        data = Simulated(replace(flight, faults=()), (), ()).load()
        satellites = iter(rng.permutation(in_view(data, flight.faults[0].start_s)).tolist())
    for fault in flight.faults:
        fault = replace(fault, start_s=fault.start_s + shift_s)
        match fault:
            case kinds.Spoof(velocity_mps=velocity_mps):
                speed_mps = scale * math.hypot(*velocity_mps)
                north, east = math.cos(bearing_rad), math.sin(bearing_rad)
                fault = replace(fault, velocity_mps=(speed_mps * north, speed_mps * east, 0.0))
            case kinds.RangeRamp(rate_mps=rate_mps):
                fault = replace(fault, rate_mps=scale * rate_mps)
            case kinds.ImuBias(accel_mps2=step_mps2):
                fault = replace(fault, accel_mps2=tuple(scale * each for each in step_mps2))
            case kinds.ImuFrozen() if scale < 0:
                fault = kinds.ImuZeroed(start_s=fault.start_s)
            case kinds.IonosphericFront(gradient_mm_per_km=gradient):
                fault = replace(
                    fault,
                    satellite=next(satellites),
                    gradient_mm_per_km=abs(scale) * gradient,
                    toward_deg=math.degrees(bearing_rad),
                )
        yield fault


def _misplaced_base_e(flight, size_m, rng):
    start = flight.start
    ground_llh = np.array([*np.radians([start.lat_deg, start.lon_deg]), start.ground_height_m])
    llh = flight.stations[0].llh(ground_llh)[None]
    toward_n = rng.standard_normal(3) * [1, 1, 2]  # mostly in height, as a wrong datum is
    offset_e = earth.mat_en(llh)[0] @ toward_n * size_m / np.linalg.norm(toward_n)
    return earth.position_e(llh)[0] + offset_e


def calm_flight(grade, seed, duration_s=1200.0):
    """Give an aligning turn, and then a straight leg in calm air."""
    flight = case("calm-heading")
    legs = Turn(turn_deg=45.0), Cruise(duration_s=duration_s)
    return replace(flight, seed=seed, imu=replace(flight.imu, grade=grade), legs=legs, faults=())


def yaw_over_sigma(flight):
    """Give every row's yaw error over its sigma; NaN where no yaw is published."""
    errors = fly(flight)[1]
    return np.abs(np.radians(errors.euler_deg[:, 2])) / errors.rows["sigma_euler_rad"][:, 2]


def run(names=(*ALLOWED_S, CALM), count=None, jobs=1):
    for name in names:
        yield from _calm_rows(count or 20) if name == CALM else _case_rows(name, count or 50, jobs)


def _case_rows(name, count, jobs):
    runs = [variation(name, number).run for number in range(count)]
    by_key = {outcome.key: outcome.figures for outcome in workers.locally(runs, jobs)}
    found = [by_key[each.key] for each in runs]

    def row(title, text):
        return Row(f"{name}: {title}", text, None, None)

    def known(key):
        return {
            n: value for n, each in enumerate(found) if (value := getattr(each, key)) is not None
        }

    def worst(key, unit="", pick=max):
        if not (values := known(key)):
            return "none"
        number = pick(values, key=values.get)
        return f"{values[number]:.2f}{unit} (no. {number})"

    def share(key, pick):
        return (
            f"mean {np.mean([*known(key).values()] or np.nan):.1f}%, worst {worst(key, '%', pick)}"
        )

    misleading = [rows for rows in known("misleading_rows").values() if rows]
    late = [n for n, span_s in known("time_to_withdrawal_s").items() if span_s > ALLOWED_S[name]]
    yield row("misleading rows", f"{sum(misleading):,} in {len(misleading)} of {count} flights")
    yield row("worst error over level", worst("worst_error_over_level"))
    yield row("longest time to withdrawal", worst("time_to_withdrawal_s", " s"))
    yield row(f"flights over {ALLOWED_S[name]:g} s", f"{len(late)} {late[:8] or ''}")
    yield row("rows with levels", share("level_percent", min))
    yield row("rows with an alert", share("alert_percent", max))
    right = len(known("time_to_exclusion_s"))
    wrong = {n: f.excluded for n, f in enumerate(found) if f.excluded and _is_wrong(f)}
    yield row("excluded", f"the faulty in {right}, the healthy in {len(wrong)} {_few(wrong)}")
    if name == "ramp-false-spoof":
        never = right - len(known("time_to_recovery_s"))
        yield row("levels back after", f"{worst('time_to_recovery_s', ' s')}; never in {never}")
    if stopped := {n: each.error[:60] for n, each in enumerate(found) if each.error}:
        yield row("stopped by an error", f"{len(stopped)} {_few(stopped, 1)}")


def _is_wrong(figures):
    return figures.wrong_exclusions or figures.time_to_exclusion_s is None


def _few(by_number, most=3):
    return "; ".join(f"no. {number}: {text}" for number, text in [*by_number.items()][:most])


def _calm_rows(seeds):
    for grade in GRADES:
        ratios = [yaw_over_sigma(calm_flight(grade, seed)) for seed in range(1, seeds + 1)]
        worst = [np.nanmax(each, initial=0.0) for each in ratios]
        text = (
            f"{max(worst):.2f} (seed {np.argmax(worst) + 1}); over 4 in "
            f"{sum(each > 4 for each in worst)} of {seeds}; a yaw on "
            f"{np.isfinite(np.concatenate(ratios)).mean():.1%} of rows"
        )
        yield Row(f"Yaw error over sigma in 20 calm minutes, {grade}", text, None, None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=" ".join([*ALLOWED_S, CALM]))
    parser.add_argument("--count", type=int, help="variations of a case (50), or calm seeds (20)")
    parser.add_argument("--jobs", type=int, default=1, help="processes for the variations")
    given = parser.parse_args()
    if unknown := set(given.names) - {*ALLOWED_S, CALM}:
        parser.error(f"no case {', '.join(unknown)}")
    rows = run(given.names or (*ALLOWED_S, CALM), given.count, given.jobs)
    print(format_table([("cases", *row) for row in rows]))
