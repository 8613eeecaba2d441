"""Puts faults into a stream of measurements."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from drivers.samples import SENSOR_OF, Samples
from fusion.earth.time import NS_PER_S
from fusion.measurements import BaseEpoch, Ephemerides, GnssEpoch, Measurement
from hil.simulator.faults import kinds
from hil.simulator.faults.gnss import EFFECTS, Draft, Effect
from hil.simulator.faults.kinds import Fault
from hil.simulator.faults.sensors import SampleEffect, sample_effect
from hil.simulator.faults.sightlines import Sightlines


def reaches(fault: Fault, station: int | None) -> bool:
    """Tell whether a fault is in the data of this reference station, or else of the aircraft."""
    if isinstance(fault, kinds.OnReference):
        return station is not None and fault.station in (station, None)
    if isinstance(fault, kinds.RangeFault):
        return station is None or not fault.aircraft_only
    return station is None or isinstance(fault, kinds.BadEphemeris)


class Injector:
    """Applies faults in their order, and never alters a measurement that it is given.

    The timeline starts at ``start_ns``, or else at the first epoch. Samples must be on GPS time.
    Dropped and corrupted bytes are left to `damage`, and faults of the atmosphere to the
    simulator. With a ``station``'s number the stream is that reference receiver's, which takes its
    own faults and those of the satellites. A base among the aircraft's data is station 1, and takes
    its own faults alone.

    Attributes
    ----------
    offsets_ns : dict
        What to add to the stamps of each sensor, to place it on the timeline.
    """

    def __init__(
        self,
        faults: Iterable[Fault],
        start_ns: int | None = None,
        seed: int = 0,
        station: int | None = None,
    ) -> None:
        self.offsets_ns: dict[str, int] = {}
        self._start_ns = start_ns
        self._sightlines = Sightlines()
        self._on_epochs: list[Effect[Any]] = []
        self._on_samples: list[SampleEffect] = []
        self._seed = seed
        self._base: Injector | None = None
        self._on_references: list[Fault] = []
        for number, fault in enumerate(faults):
            if not reaches(fault, station):
                if not station:
                    self._on_references.append(fault)
                continue
            if effect := sample_effect(fault):
                self._on_samples.append(effect)
            elif type(fault) in EFFECTS:
                rng = np.random.default_rng([seed, number])
                self._on_epochs.append(EFFECTS[type(fault)](fault, self._sightlines, rng))

    def idle(self) -> list[Fault]:
        """Give the faults that have so far found nothing to act on."""
        effects: list[Any] = [*self._on_epochs, *self._on_samples]
        acted = [each.fault for each in self._base._on_epochs if each.acted] if self._base else []
        unmet = [fault for fault in self._on_references if fault not in acted]
        return [effect.fault for effect in effects if not effect.acted] + unmet

    def push(self, measurement: Measurement) -> list[Measurement]:
        """Give what becomes of one measurement."""
        if isinstance(measurement, Samples):
            return self._samples(measurement)
        if isinstance(measurement, GnssEpoch):
            return self._epoch(measurement)
        if isinstance(measurement, BaseEpoch) and self._on_references:
            return self._base_epoch(measurement)
        if isinstance(measurement, Ephemerides) and (self._on_epochs or self._on_references):
            self._sightlines.store.add(records := measurement.records)
            for effect in self._on_epochs:
                records = effect.rebroadcast(records)
            return [measurement if records is measurement.records else Ephemerides(records)]
        return [measurement]

    def _base_epoch(self, base: BaseEpoch) -> list[Measurement]:
        if self._start_ns is None:
            return [base]
        if self._base is None:
            self._base = Injector(self._on_references, self._start_ns, self._seed, station=1)
            self._base._sightlines.store = self._sightlines.store
        spoiled = self._base.push(base.epoch)
        return [BaseEpoch(each) for each in spoiled if isinstance(each, GnssEpoch)]

    def _samples(self, samples: Samples) -> list[Measurement]:
        for effect in self._on_samples:
            if self._start_ns is not None and effect.sensor == SENSOR_OF[type(samples)]:
                origin_ns = self._start_ns - self.offsets_ns.get(effect.sensor, 0)
                samples = effect.apply(samples, (samples.t_ns - origin_ns) / NS_PER_S)
        return [samples] if len(samples.t_ns) else []

    def _epoch(self, epoch: GnssEpoch) -> list[Measurement]:
        if self._start_ns is None:
            self._start_ns = epoch.t_receiver_ns
        t_s = (epoch.t_receiver_ns - self._start_ns) / NS_PER_S
        begun = [effect for effect in self._on_epochs if t_s >= effect.fault.start_s]
        if not begun:
            return [epoch]
        draft = Draft(epoch, t_s, epoch.observations.copy(), clock_reset=epoch.clock_reset)
        for effect in begun:
            effect.apply(draft)
        results: list[Measurement] = [Ephemerides(records) for records in draft.ephemerides]
        if draft.is_sent:
            t_ns = epoch.t_receiver_ns + draft.clock_step_ns
            results.append(GnssEpoch(t_ns, draft.observations, draft.clock_reset))
        return results


def inject(
    measurements: Iterable[Measurement],
    faults: Iterable[Fault],
    start_ns: int | None = None,
    seed: int = 0,
) -> Iterator[Measurement]:
    """Stream measurements through an `Injector`."""
    injector = Injector(faults, start_ns, seed)
    for measurement in measurements:
        yield from injector.push(measurement)
