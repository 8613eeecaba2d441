"""One sensor's samples onto GPS time, by the best method that each allows."""

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from drivers.samples import Samples, part
from fusion.earth.time import NS_PER_S
from fusion.filter.handover import STAMP_SIGMA_S
from fusion.measurements import NO_STAMP, Clock, Ticks
from hil.inputs.sync.host_clock import HostClock
from hil.inputs.sync.sensor_clocks import ArrivalClock, CounterClock, Instant

PPS_SIGMA_S = 0.01  # the sensor's own filters still delay its readings
_PULSE_LIFE_NS = 1_500_000_000
_AGREEMENT_NS, _PATIENCE_NS = NS_PER_S, 2 * NS_PER_S
_SWITCH_NS = 500_000_000
_SMOOTHING_NS = 500_000_000
_MOST_SLEW = 0.05


class Method(IntEnum):
    """From worst to best."""

    ARRIVAL = 0
    COUNTER = 1
    PPS = 2
    GPS = 3


class SensorSync:
    """Stamps from a fit, or after a change of method, are slewed, so that they never step back.

    Attributes
    ----------
    shift_ns : int
        How far a change of method has moved the stamps, since the caller last zeroed it.
    """

    def __init__(self, host: HostClock, offset_ns: int, latency_sigma_s: float) -> None:
        self.method: Method | None = None
        self.dropped = self.shift_ns = 0
        self._host, self._offset_ns, self._latency_sigma_s = host, offset_ns, latency_sigma_s
        self._counter, self._arrivals = CounterClock(), ArrivalClock()
        self._last_ns: int | None = None
        self._locked = True
        self._bias_ns: int | None = None  # exact minus fitted time, kept for when the exact is lost
        self._doubted_ns = self._confirmed_ns = 0

    @property
    def sigma_s(self) -> float:
        if self.method is Method.PPS:
            return PPS_SIGMA_S
        if self.method is Method.GPS or self._bias_ns is not None:
            return STAMP_SIGMA_S
        return self._latency_sigma_s

    def status(self) -> dict[str, Any]:
        fit = self._counter.fit or self._arrivals.fit
        return {
            "method": None if self.method is None else self.method.name.lower(),
            "sigma_s": None if self.method is None else self.sigma_s,
            "scatter_s": fit.scatter_s if fit else None,
            "drift_ppm": (1 / fit.rate - 1) * 1e6 if fit and self._counter.fit else None,
            "latency_error_s": None if self._bias_ns is None else self._bias_ns * 1e-9,
            "counter_resets": self._counter.resets,
            "dropped": self.dropped,
        }

    def start_scenario(self) -> None:
        self._last_ns = self._bias_ns = None
        self._doubted_ns = 0

    def convert(self, samples: Samples, arrival_ns: int) -> Samples | None:
        """Take a run whose ``t_ns`` is GPS time or ``NO_STAMP``, and give what can be stamped."""
        count, ticks = len(samples.t_ns), samples.ticks or Ticks()
        absent = [NO_STAMP] * count
        own = absent if samples.clock is Clock.NONE else samples.t_ns.tolist()
        counters = own if ticks.counter_ns is None else ticks.counter_ns.tolist()
        pulses = absent if ticks.since_pps_ns is None else ticks.since_pps_ns.tolist()
        stamps = []
        for own_ns, counter_ns, pulse_ns, instant in zip(
            own, counters, pulses, self._arrivals.take(count, arrival_ns), strict=True
        ):
            method = Method.ARRIVAL
            if counter_ns != NO_STAMP:
                method = Method.COUNTER
                instant = self._counter.take(counter_ns, ticks.wrap_ns, arrival_ns)
            fitted_ns = self._host.gps_ns(instant.host_ns if instant else None)
            exact_ns = None
            if own_ns != NO_STAMP and self._believes(own_ns, arrival_ns, samples.ticks is None):
                method, exact_ns = Method.GPS, own_ns
            elif fitted_ns is not None and 0 <= pulse_ns < _PULSE_LIFE_NS:
                fit = self._counter.fit
                since_ns = round(pulse_ns * fit.rate) if fit else pulse_ns
                second = (fitted_ns - since_ns + NS_PER_S // 2) // NS_PER_S
                method, exact_ns = Method.PPS, second * NS_PER_S + since_ns
            if fitted_ns is not None and samples.clock is not Clock.NONE:
                fitted_ns -= self._offset_ns  # It corrects the sensor's own time, not the fit's.
            stamps.append(self._stamp(method, exact_ns, fitted_ns, instant))
            if stamps[-1] != NO_STAMP:
                self._note(method, arrival_ns)
        run = replace(samples, t_ns=np.array(stamps, np.int64), clock=Clock.GPS, ticks=None)
        unstamped = stamps.count(NO_STAMP)
        self.dropped += unstamped
        if unstamped == count:
            return None
        return part(run, run.t_ns != NO_STAMP) if unstamped else run

    def _believes(self, own_ns: int, arrival_ns: int, patient: bool) -> bool:
        """A sensor's GPS time may be of no fix yet, or of the scenario before."""
        now_ns = self._host.gps_ns(arrival_ns) if self._host.steady else None
        if now_ns is None or abs(own_ns + self._offset_ns - now_ns) < _AGREEMENT_NS:
            self._doubted_ns = 0
            return True
        self._doubted_ns = self._doubted_ns or arrival_ns
        return patient and arrival_ns - self._doubted_ns < _PATIENCE_NS

    def _stamp(
        self, method: Method, exact_ns: int | None, fitted_ns: int | None, instant: Instant | None
    ) -> int:
        step_ns = instant.step_ns if instant else 0
        if exact_ns is not None:
            if fitted_ns is not None and abs(exact_ns - fitted_ns) < _AGREEMENT_NS // 2:
                self._bias_ns = exact_ns - fitted_ns
            if self._locked and method is Method.GPS:
                self._last_ns = exact_ns
                return exact_ns  # The navigator screens these.
            target_ns = exact_ns
        elif fitted_ns is not None:
            target_ns, self._locked = fitted_ns + (self._bias_ns or 0), False
        else:
            return NO_STAMP
        last_ns = self._last_ns
        error_ns = 0 if last_ns is None else target_ns - last_ns - step_ns
        if last_ns is None or abs(error_ns) > _AGREEMENT_NS:
            self._last_ns = target_ns
        elif not step_ns:
            if target_ns <= last_ns:
                return NO_STAMP
            self._last_ns = target_ns
        else:
            gain = 1.0 if exact_ns is not None else min(step_ns / _SMOOTHING_NS, 1.0)
            most_ns = _MOST_SLEW * step_ns
            move_ns = round(min(max(gain * error_ns, -most_ns), most_ns))
            self._last_ns = last_ns + step_ns + move_ns
            if exact_ns is not None and not self._locked:
                self.shift_ns += move_ns
        self._locked = self._last_ns == exact_ns
        return self._last_ns

    def _note(self, method: Method, arrival_ns: int) -> None:
        """One odd sample is no change of method."""
        if self.method in (None, method) or arrival_ns - self._confirmed_ns > _SWITCH_NS:
            self.method, self._confirmed_ns = method, arrival_ns
