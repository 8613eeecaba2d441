"""Counts of what a stream gave, in memory that does not grow with its epochs or samples."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from drivers.samples import IMU_FIRST, SENSOR_OF, Samples
from fusion import measurements
from fusion.earth.time import NS_PER_S, WEEK_NS, to_calendar
from fusion.gnss.signals import SYSTEM_STRIDE, System, satellite_name, system_of
from fusion.measurements import Clock, GnssEpoch, NavMessage, Station
from fusion.numerics.arrays import Ints

GAP_STEPS = 2.5
"""A step this many times the usual one is a gap."""
_MANTISSA_STEPS = 64
_CODES = 1 << 16


class Series:
    """The span and rate of one kind of measurement, by the best clock that it has."""

    CLOCKS = ("gps", "time_of_week", "counter")

    def __init__(self) -> None:
        self.count = 0
        self._clocks: dict[str, _Stamps] = {}

    def add(self, clock: str, t_ns: Ints, wrap_ns: int = 0) -> None:
        if len(t_ns := t_ns[t_ns != measurements.NO_STAMP]):
            self._clocks.setdefault(clock, _Stamps(int(t_ns[0]))).add(t_ns, wrap_ns)

    def add_samples(self, samples: Samples) -> None:
        self.count += len(samples.t_ns)
        if samples.clock is not Clock.NONE:
            wrap_ns = WEEK_NS if samples.clock is Clock.TIME_OF_WEEK else 0
            self.add(samples.clock.value, samples.t_ns, wrap_ns)
        if samples.ticks and samples.ticks.counter_ns is not None:
            self.add("counter", samples.ticks.counter_ns, samples.ticks.wrap_ns)

    def summary(self, listened_s: float | None) -> dict[str, Any] | None:
        if not self.count:
            return None
        clock = next((name for name in self.CLOCKS if name in self._clocks), "none")
        if clock == "none":
            rate_hz = self.count / listened_s if listened_s else None
            return {"count": self.count, "clock": clock, "rate_hz": rate_hz}
        stamps = self._clocks[clock]
        ends = {"first": stamps.first_ns, "last": stamps.last_ns}
        shown = {k: _date(t) if clock == "gps" else t / NS_PER_S for k, t in ends.items()}
        return {"count": self.count, "clock": clock, **shown, **stamps.summary()}


class _Stamps:
    def __init__(self, first_ns: int) -> None:
        self.first_ns = self.last_ns = first_ns
        self._span_ns = self._backward = 0
        self._counts: Counter[int] = Counter()  # Steps, in bins of about 1%.
        self._sums_ns: Counter[int] = Counter()

    def add(self, t_ns: Ints, wrap_ns: int) -> None:
        steps_ns = np.diff(t_ns, prepend=self.last_ns)
        if wrap_ns:
            steps_ns = (steps_ns + wrap_ns // 2) % wrap_ns - wrap_ns // 2
        self.last_ns = int(t_ns[-1])
        self._span_ns += int(steps_ns.sum())
        self._backward += int(np.count_nonzero(steps_ns < 0))
        steps_ns = steps_ns[steps_ns > 0]
        bins = np.rint(np.log2(steps_ns) * _MANTISSA_STEPS).astype(int)
        for key, step_ns in zip(bins.tolist(), steps_ns.tolist(), strict=True):
            self._counts[key] += 1
            self._sums_ns[key] += step_ns

    def summary(self) -> dict[str, Any]:
        rate_hz, gaps = None, 0
        if keys := sorted(self._counts):
            below = np.cumsum([self._counts[key] for key in keys])
            median = keys[int(np.searchsorted(below, below[-1] / 2))]
            usual = [key for key in keys if key <= median + np.log2(GAP_STEPS) * _MANTISSA_STEPS]
            count = sum(self._counts[key] for key in usual)
            rate_hz = count * NS_PER_S / sum(self._sums_ns[key] for key in usual)
            gaps = self._counts.total() - count
        span_s = self._span_ns / NS_PER_S
        return {"span_s": span_s, "rate_hz": rate_hz, "gaps": gaps, "steps_back": self._backward}


class Tally:
    """Of one channel."""

    def __init__(self) -> None:
        self.epochs, self.samples = Series(), {sensor: Series() for sensor in IMU_FIRST}
        self.ephemerides: set[tuple[int, int, int]] = set()
        """Satellite, message and time of ephemeris."""
        self.tracked: dict[int, tuple[int, int]] = {}
        """When each satellite first and last had a range."""
        self.has_klobuchar = False
        self._signals: Counter[int] = Counter()
        self._station: Station | None = None
        self._others: Counter[str] = Counter()

    def add(self, measurement: measurements.Measurement) -> None:
        if isinstance(measurement, GnssEpoch):
            self._add_epoch(measurement)
        elif isinstance(measurement, measurements.BaseEpoch):
            self._add_epoch(measurement.epoch)
        elif isinstance(measurement, Samples):
            self.samples[SENSOR_OF[type(measurement)]].add_samples(measurement)
        elif isinstance(measurement, measurements.Ephemerides):
            self.ephemerides.update(measurement.records[["sat", "message", "toe_ns"]].tolist())
        else:
            self._others[type(measurement).__name__] += 1
            self.has_klobuchar |= isinstance(measurement, measurements.Klobuchar)
            self._station = measurement if isinstance(measurement, Station) else self._station

    def _add_epoch(self, epoch: GnssEpoch) -> None:
        t_ns, seen = epoch.t_receiver_ns, epoch.observations
        self.epochs.count += 1
        self.epochs.add("gps", np.array([t_ns]))
        systems = seen["sat"].astype(int) // SYSTEM_STRIDE
        codes = seen["band"].astype(int) << 8 | seen["attribute"]
        self._signals.update((systems * _CODES + codes).tolist())
        for sat in set(seen["sat"][np.isfinite(seen["pseudorange_m"])].tolist()):
            self.tracked[sat] = (self.tracked.get(sat, (t_ns,))[0], t_ns)

    def summary(self, listened_s: float | None) -> dict[str, Any]:
        return {
            "epochs": self.epochs.summary(listened_s),
            **{sensor: series.summary(listened_s) for sensor, series in self.samples.items()},
            "signals": self._signal_summary(),
            "ephemerides": self._ephemeris_summary(),
            "station_ecef_m": self._station.position_ecef_m if self._station else None,
            "other_records": dict(self._others),
        }

    def _signal_summary(self) -> dict[str, Any]:
        systems: dict[str, Any] = {}
        for key, count in sorted(self._signals.items()):
            system, code = divmod(key, _CODES)
            names = [
                satellite_name(sat) for sat in sorted(self.tracked) if system_of(sat) == system
            ]
            entry = {"satellites": names, "observations": {}}
            entry = systems.setdefault(System(system).name.lower(), entry)
            entry["observations"][f"{code >> 8}{code & 0xFF:c}"] = count
        return systems

    def _ephemeris_summary(self) -> dict[str, Any]:
        by_system = defaultdict(list)
        for record in sorted(self.ephemerides):
            by_system[system_of(record[0]).name.lower()].append(record)
        return {
            system: {
                "satellites": sorted({satellite_name(sat) for sat, _, _ in records}),
                "messages": dict(Counter(NavMessage(message).name for _, message, _ in records)),
                "first": _date(min(toe_ns for _, _, toe_ns in records)),
                "last": _date(max(toe_ns for _, _, toe_ns in records)),
            }
            for system, records in by_system.items()
        }


def _date(t_ns: int) -> str:
    return to_calendar(t_ns + 500_000).isoformat(timespec="milliseconds")
