"""What faults do to a receiver's epochs and ephemerides."""

import math
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from fusion.earth.time import NS_PER_S
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, parse_satellite
from fusion.measurements import EPHEMERIS_DTYPE, SLIP, GnssEpoch
from fusion.numerics.arrays import Floats, Record, Records
from hil.simulator.faults import kinds
from hil.simulator.faults.sightlines import Sightlines

F = TypeVar("F", bound=kinds.Timed)
Mask = NDArray[np.bool_]

TRACKING_THRESHOLD_DBHZ = 25.0
CARRIER_THRESHOLD_DBHZ = 28.0
# Thermal noise at 45 dB-Hz. Its variance goes inversely with C/N0.
_NOMINAL_DBHZ = 45.0
_THERMAL_SIGMAS = {"pseudorange_m": 0.25, "carrier_cycles": 0.004, "doppler_hz": 0.05}
_SUBFRAME_NS = 6 * NS_PER_S


@dataclass(slots=True)
class Draft:
    """An epoch while faults work on it."""

    clean: GnssEpoch
    t_s: float
    """Its place on the timeline."""
    observations: Records
    clock_step_ns: int = 0
    clock_reset: bool = False
    is_sent: bool = True
    ephemerides: list[Records] = field(default_factory=list)
    """To be broadcast ahead of it."""


class Effect(Generic[F]):
    """One fault at work. It sees every epoch from its start on."""

    def __init__(self, fault: F, sightlines: Sightlines, rng: np.random.Generator) -> None:
        self.fault = fault
        self.acted = False
        self._sightlines, self._rng = sightlines, rng
        self._chosen: Mask | None = None
        self._broken = np.zeros((SATELLITE_COUNT, 256), np.bool_)
        self._was_on = False

    def apply(self, draft: Draft) -> None:
        is_on = self.fault.covers(draft.t_s)
        if is_on != self._was_on:
            self._was_on = is_on
            self._switch(draft)
        if is_on:
            self._act(draft, draft.t_s - self.fault.start_s)
        else:
            self._recover(draft)
        self._flag_regained(draft.observations)

    def rebroadcast(self, records: Records) -> Records:
        """Give what the satellites now send in place of these ephemerides."""
        return records

    def _switch(self, draft: Draft) -> None:
        """Do what happens once as the fault starts, and once as it ends."""

    def _act(self, draft: Draft, age_s: float) -> None:
        raise NotImplementedError

    def _recover(self, draft: Draft) -> None:
        """Do what is left to do after the end."""

    def _satellites(self, draft: Draft) -> Mask:
        """Tell by satellite number which the fault is on. ``highest`` is settled once."""
        if self._chosen is not None:
            return self._chosen
        assert isinstance(self.fault, kinds.OnSatellites)
        chosen = np.zeros(SATELLITE_COUNT, np.bool_)
        for word in self.fault.words:
            if word == kinds.ALL:
                chosen[:] = True
            elif word in kinds.SYSTEMS:
                chosen.reshape(-1, SYSTEM_STRIDE)[kinds.SYSTEMS[word]] = True
            elif word != kinds.HIGHEST:
                chosen[parse_satellite(word)] = True
        if count := self.fault.words.count(kinds.HIGHEST):
            sats, toward_n, _ = self._sightlines.look(draft.clean)
            if not len(sats):
                return chosen
            chosen[sats[np.argsort(toward_n[:, 2])[:count]]] = True
        self._chosen = chosen
        return chosen

    def _rows(self, draft: Draft) -> Mask:
        rows: Mask = self._satellites(draft)[draft.observations["sat"]]
        self.acted |= bool(rows.any())
        return rows

    def _break_lock(self, observations: Records) -> None:
        """Have these signals' next carriers flagged."""
        self._broken[observations["sat"], observations["band"]] = True

    def _flag_regained(self, observations: Records) -> None:
        signals = observations["sat"], observations["band"]
        regained = self._broken[signals] & ~np.isnan(observations["carrier_cycles"])
        if regained.any():
            observations["flags"][regained] |= SLIP
            self._broken[signals[0][regained], signals[1][regained]] = False


def _lengthen(
    observations: Records, range_m: Floats | float, rate_mps: Floats | float, code_only: bool
) -> None:
    observations["pseudorange_m"] += range_m
    if not code_only:
        cycles_per_m = observations["frequency_hz"] / SPEED_OF_LIGHT_MPS
        observations["carrier_cycles"] += range_m * cycles_per_m
        observations["doppler_hz"] -= rate_mps * cycles_per_m


class _Range(Effect[kinds.RangeStep | kinds.RangeRamp | kinds.ReferenceFault]):
    _factors: Floats | None = None

    def _act(self, draft: Draft, age_s: float) -> None:
        fault = self.fault
        shares = self._rows(draft).astype(float)
        if fault.scatter:
            if self._factors is None:
                self._factors = self._rng.uniform(-1, 1, SATELLITE_COUNT)
            shares *= self._factors[draft.observations["sat"]]
        if isinstance(fault, kinds.RangeStep):
            range_m, rate_mps = fault.size_m, 0.0
        elif isinstance(fault, kinds.RangeRamp):
            range_m, rate_mps = fault.rate_mps * age_s, fault.rate_mps
        else:
            range_m, rate_mps = fault.size_m + fault.rate_mps * age_s, fault.rate_mps
        _lengthen(draft.observations, shares * range_m, shares * rate_mps, fault.code_only)


class _Spoof(Effect[kinds.Spoof]):
    def _act(self, draft: Draft, age_s: float) -> None:
        start_vel_n, accel_n = np.array([self.fault.velocity_mps, self.fault.acceleration_mps2])
        vel_n = start_vel_n + accel_n * age_s
        offset_n = (start_vel_n + vel_n) / 2 * age_s
        sats, toward_n, sweep_n = self._sightlines.look(draft.clean)
        range_m, rate_mps = np.zeros((2, SATELLITE_COUNT))
        range_m[sats] = -toward_n @ offset_n
        rate_mps[sats] = -toward_n @ vel_n - sweep_n @ offset_n
        rows, seen = self._satellites(draft)[draft.observations["sat"]], draft.observations["sat"]
        self.acted |= bool(self._satellites(draft)[sats].any())
        _lengthen(draft.observations, rows * range_m[seen], rows * rate_mps[seen], code_only=False)


class _CycleSlip(Effect[kinds.CycleSlip]):
    def _act(self, draft: Draft, age_s: float) -> None:
        rows = self._slipped(draft)
        self.acted |= bool(rows.any())
        draft.observations["carrier_cycles"][rows] += self.fault.cycles

    def _switch(self, draft: Draft) -> None:
        if self.fault.flagged:
            self._broken[self._satellites(draft), self.fault.band] = True

    def _slipped(self, draft: Draft) -> Mask:
        on_band: Mask = draft.observations["band"] == self.fault.band
        return on_band & self._satellites(draft)[draft.observations["sat"]]


class _ClockJump(Effect[kinds.ClockJump]):
    def _act(self, draft: Draft, age_s: float) -> None:
        self.acted = True
        step_ns = round(self.fault.size_ms * 1e6)
        draft.clock_step_ns += step_ns
        range_m = SPEED_OF_LIGHT_MPS * step_ns / NS_PER_S
        _lengthen(draft.observations, range_m, 0.0, self.fault.code_only)

    def _switch(self, draft: Draft) -> None:
        draft.clock_reset |= self.fault.flagged


class _Jamming(Effect[kinds.Jamming]):
    def _act(self, draft: Draft, age_s: float) -> None:
        observations, fault = draft.observations, self.fault
        jammed = (observations["band"] == fault.band) | (fault.band is None)
        self.acted |= bool(jammed.any())
        before_dbhz = np.nan_to_num(observations["cn0_dbhz"], nan=_NOMINAL_DBHZ)
        after_dbhz = before_dbhz - fault.drop_db * jammed
        before, after = 10 ** ((_NOMINAL_DBHZ - np.array([before_dbhz, after_dbhz])) / 10)
        for name, sigma in _THERMAL_SIGMAS.items():
            observations[name] += self._rng.normal(0.0, sigma * np.sqrt(after - before))
        observations["cn0_dbhz"][jammed] -= fault.drop_db
        unlocked = jammed & (after_dbhz < CARRIER_THRESHOLD_DBHZ)
        observations["carrier_cycles"][unlocked] = np.nan
        self._break_lock(observations[unlocked])
        draft.observations = observations[~jammed | (after_dbhz >= TRACKING_THRESHOLD_DBHZ)]


class _Outage(Effect[kinds.Outage]):
    def _act(self, draft: Draft, age_s: float) -> None:
        rows = self._rows(draft)
        self._break_lock(draft.observations[rows])
        draft.observations = draft.observations[~rows]


class _Unplugged(Effect[kinds.Unplugged | kinds.ReferenceOutage]):
    def _act(self, draft: Draft, age_s: float) -> None:
        self.acted, draft.is_sent = True, False
        # The receiver's lock time tells of a slip that no one was there to see.
        self._break_lock(draft.observations[draft.observations["flags"] & SLIP != 0])
        draft.observations = draft.observations[:0]


class _BadEphemeris(Effect[kinds.BadEphemeris]):
    """Follows each true issue with a false one, and at the end with the true one again.

    Each has an issue number and a date of its own, or a user would keep the one that it had.
    """

    def __init__(
        self, fault: kinds.BadEphemeris, sightlines: Sightlines, rng: np.random.Generator
    ) -> None:
        super().__init__(fault, sightlines, rng)
        self._spoiled: dict[int, tuple[int, int, int]] = {}
        self._sent_ns: dict[int, int] = {}
        self._on_air: dict[tuple[int, int, int], Records] = {}
        self._issue_step = 2 * int(rng.integers(16, 112))

    def rebroadcast(self, records: Records) -> Records:
        if not self._on_air or not len(records):
            return records
        rows = [records[row : row + 1] for row in range(len(records))]
        return np.concatenate([self._on_air.get(_identity(row[0]), row) for row in rows])

    def _act(self, draft: Draft, age_s: float) -> None:
        records = self._sightlines.ephemerides(draft.clean.t_receiver_ns)
        for record in records[self._satellites(draft)[records["sat"]]]:
            sat, issue = int(record["sat"]), _identity(record)
            self.acted = self.acted or sat in draft.observations["sat"]
            if self._spoiled.get(sat) != issue:
                self._spoiled[sat] = issue
                ahead_rad = self.fault.along_track_m / record["sqrt_a"] ** 2
                record["m0_rad"] = math.remainder(record["m0_rad"] + ahead_rad, math.tau)
                record["af0_s"] += self.fault.clock_m / SPEED_OF_LIGHT_MPS
                self._issue(draft, record, self._issue_step)

    def _recover(self, draft: Draft) -> None:
        if self._spoiled:
            for record in self._sightlines.ephemerides(draft.clean.t_receiver_ns):
                if int(record["sat"]) in self._spoiled:
                    self._issue(draft, record, self._issue_step + 1)
            self._spoiled.clear()

    def _issue(self, draft: Draft, record: Record, issue_step: int) -> None:
        sat, true_issue = int(record["sat"]), _identity(record)
        latest_ns = max(self._sent_ns.get(sat, 0), int(record["sent_ns"]))
        subframes = max(draft.clean.t_receiver_ns // _SUBFRAME_NS, latest_ns // _SUBFRAME_NS + 1)
        record["sent_ns"] = self._sent_ns[sat] = subframes * _SUBFRAME_NS
        record["iode"] = record["iodc"] = (record["iode"] + issue_step) % 256
        self._on_air[true_issue] = np.array([record], EPHEMERIS_DTYPE)
        draft.ephemerides.append(self._on_air[true_issue].copy())


def _identity(record: Record) -> tuple[int, int, int]:
    return int(record["sat"]), int(record["toe_ns"]), int(record["iode"])


EFFECTS: dict[type, type[Effect]] = {  # type: ignore[type-arg]
    kinds.RangeStep: _Range,
    kinds.RangeRamp: _Range,
    kinds.Spoof: _Spoof,
    kinds.CycleSlip: _CycleSlip,
    kinds.ClockJump: _ClockJump,
    kinds.Jamming: _Jamming,
    kinds.Outage: _Outage,
    kinds.Unplugged: _Unplugged,
    kinds.BadEphemeris: _BadEphemeris,
    kinds.ReferenceFault: _Range,
    kinds.ReferenceOutage: _Unplugged,
}
