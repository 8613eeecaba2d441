"""Simulated flights through the navigator, with the errors of every row."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from fusion.earth.wgs84 import radii_m
from fusion.settings import CorrectionsSettings
from fusion.solution import Mode
from hil.in_memory import navigate
from hil.simulator.faults.kinds import CycleSlip
from hil.simulator.flight import simulate
from hil.simulator.scenario import load_scenario
from hil.simulator.stations import ReferenceStation
from tests.recordings import Errors

SCENARIOS = Path(__file__).resolve().parents[1] / "configs" / "scenarios"
QUICK = ("imu.rate_hz=50", "gnss.rate_hz=2", "baro.rate_hz=4")


@functools.cache
def scenario(name, *overrides):
    return load_scenario(SCENARIOS / f"{name}.toml", overrides)


def in_flight(*legs, overrides=()):
    """Give the approach's aeroplane and rig, starting at 60 m/s and 600 m."""
    base = scenario("approach", *QUICK, *overrides)
    return replace(base, start=replace(base.start, above_ground_m=600.0, speed_mps=60.0), legs=legs)


@dataclass
class FlightErrors(Errors):
    """Solution minus truth; ``elapsed_s`` counts from the start of the flight."""

    vel_n_mps: np.ndarray
    euler_deg: np.ndarray
    elapsed_s: np.ndarray

    def where(self, chosen):
        return FlightErrors(*(values[chosen] for values in vars(self).values()))

    def between(self, start_s, end_s):
        return self.where((self.elapsed_s >= start_s) & (self.elapsed_s <= end_s))

    def normalised_squares(self):
        """Give the mean square of error over sigma: (position, velocity, attitude) by axis."""
        errors = self.ned_m, self.vel_n_mps, np.radians(self.euler_deg)
        names = "sigma_pos_n_m", "sigma_vel_n_mps", "sigma_euler_rad"
        return [np.nanmean((e / self.rows[n]) ** 2, 0) for e, n in zip(errors, names, strict=True)]

    @property
    def fused(self):
        return self.where(self.rows["mode"] == Mode.FUSED)


def flight_errors(flight, rows):
    truth = flight.truth
    rows = rows[(rows["t_ns"] >= truth["t_ns"][0]) & (rows["t_ns"] <= truth["t_ns"][-1])]
    at_s, truth_s = ((each["t_ns"] - flight.start_ns) * 1e-9 for each in (rows, truth))

    def miss(name, prepare=np.asarray):
        true = [np.interp(at_s, truth_s, prepare(column)) for column in truth[name].T]
        return rows[name] - np.column_stack(true)

    lat_rad, _, height_m = truth["llh"][0]
    meridian_m, prime_m = radii_m(lat_rad)
    metres = (meridian_m + height_m, (prime_m + height_m) * np.cos(lat_rad), -1.0)
    euler_deg = (np.degrees(miss("euler_rad", np.unwrap)) + 180) % 360 - 180
    return FlightErrors(rows, miss("llh") * metres, miss("vel_n_mps"), euler_deg, at_s)


def with_stations(chosen, count=1, north_m=0.0, east_m=0.0, faults=(), **keys):
    """Add stations on a 100 m square at this offset from the start. `fly` then uses DGNSS."""
    corners = [(0, 0), (100, 0), (100, 100), (0, 100)][:count]
    stations = (
        ReferenceStation(north_m=north_m + n, east_m=east_m + e, **keys) for n, e in corners
    )
    return replace(chosen, stations=tuple(stations), faults=(*chosen.faults, *faults))


def for_rtk(chosen, seed, slips):
    """Add a base 7 km off, and slips of random size, half of which the receiver does not flag."""
    rng, flight = np.random.default_rng(seed), replace(chosen, seed=seed)
    sats = [f"G{number:02}" for number in range(1, 28)] + [f"E{n:02}" for n in range(1, 25)]
    faults = [
        CycleSlip(
            start_s=float(start_s),
            satellite=" ".join(rng.choice(sats, 6, replace=False)),
            cycles=float(rng.choice([-1, 1, 2, -7, 60])),
            band=int(rng.choice([1, 5])),
            flagged=bool(rng.integers(2)),
        )
        for start_s in slips
    ]
    flight = with_stations(flight, north_m=5e3, east_m=5e3, faults=faults, rate_hz=1.0)
    return replace(flight, corrections=CorrectionsSettings(method="rtk", base_sigma_m=0.01))


def by_snapshot(settings):
    return replace(settings, integrity=replace(settings.integrity, method="snapshot"))


def fly(chosen, settings=lambda given: given):
    """Give the navigator's outputs and their errors."""
    flight = simulate(chosen)
    out = navigate(settings(flight.settings), flight.measurements())
    return out, flight_errors(flight, out.rows)
