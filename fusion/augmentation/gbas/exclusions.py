"""What a ground station's monitors have taken out, and until when."""

from collections.abc import Sequence

import numpy as np

from fusion.augmentation.gbas import consistency
from fusion.augmentation.gbas.consistency import Combined, by_system
from fusion.augmentation.gbas.ground_settings import MonitorSettings
from fusion.augmentation.gbas.reference_receiver import SATS
from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.gnss.signals import satellite_name
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.solution import Severity

_CHANNELS_OF_A_FAULTY_RECEIVER = 3


class Exclusions:
    """Whatever fails stays out for ``readmit_s``, and must then pass before it is used."""

    def __init__(self, settings: MonitorSettings, names: Sequence[str], log: EventLog) -> None:
        self.fewest = min(len(names), 2)
        """Receivers for a satellite: in a station that has several, none goes unchecked."""
        self._settings, self._names, self._log = settings, names, log
        self._hold_ns = max(to_ns(settings.readmit_s), 1)
        self._limit_mps = settings.divergence_limit_mps
        self._inconsistent_until_ns = np.zeros((len(names), SATS), np.int64)
        self._receiver_until_ns = np.zeros(len(names), np.int64)
        self._satellite_until_ns = np.zeros(SATS, np.int64)
        self._outlying_told_ns = np.zeros(SATS, np.int64)

    def excluded_receivers(self, t_ns: int) -> Bools:
        return self._receiver_until_ns > t_ns

    def withdrawn(self, t_ns: int) -> Bools:
        """By satellite: whether its code and carrier diverge, as under an ionospheric front."""
        return self._satellite_until_ns > t_ns

    def watch_divergence(self, t_ns: int, rates_mps: Floats, tracked: Bools) -> None:
        """Withdraw a satellite for what its receivers share. One's own fault is a B-value's."""
        for sat in np.flatnonzero(
            (tracked & (abs(rates_mps) > self._limit_mps)).any(axis=0)
        ).tolist():
            rate_mps = _shared_rate_mps(rates_mps[tracked[:, sat], sat], self.fewest)
            if rate_mps <= self._limit_mps:
                continue
            if self._satellite_until_ns[sat] <= t_ns:
                name = satellite_name(sat)
                message = f"{name} is withdrawn: its code leaves its carrier at {rate_mps:.3f} m/s"
                self._tell(t_ns, "divergence", message, satellite=name)
            self._satellite_until_ns[sat] = t_ns + self._hold_ns

    def passing(self, t_ns: int, channels: Records, shared_m: float, diverges: bool) -> Combined:
        """Combine, and take out the worst channel until every B-value passes.

        ``diverges`` is false for ranges that the ionosphere does not touch.
        """
        tracked = np.isfinite(channels["prc_m"])
        if diverges:
            tracked &= ~self.withdrawn(t_ns)
        while True:
            free = tracked & (self._inconsistent_until_ns <= t_ns)
            free &= ~self.excluded_receivers(t_ns)[:, None]
            used = consistency.settled(channels, free, self.fewest)
            combined = consistency.combine(channels, used, self.fewest, shared_m)
            ratios = consistency.b_ratios(combined, self._settings.k_b)
            if ratios.max() <= 1.0:
                outlying = self._outlying(t_ns, combined.prc_m)
                if not outlying.any():
                    self._watch_unsettled(t_ns, channels, free & ~used, combined)
                    return combined
                tracked &= ~outlying
                continue
            worst, sat = divmod(int(ratios.argmax()), SATS)
            voters = np.flatnonzero(combined.used[:, sat]).tolist()
            for receiver in voters if len(voters) == 2 else [worst]:  # of two, either may be wrong
                why = f"its B-value is {combined.b_m[receiver, sat]:.2f} m"
                self._exclude(t_ns, receiver, sat, why)

    def tell_returns(self, t_ns: int, used: Bools) -> None:
        for receiver in np.flatnonzero(used.any(axis=1) & (self._receiver_until_ns > 0)).tolist():
            self._receiver_until_ns[receiver], name = 0, self._names[receiver]
            message = f"{name} is used again"
            self._log.tell(t_ns, "readmission", Severity.INFO, message, receiver=name)
        for sat in np.flatnonzero(used.any(axis=0) & (self._satellite_until_ns > 0)).tolist():
            self._satellite_until_ns[sat], name = 0, satellite_name(sat)
            message = f"{name} is corrected again"
            self._log.tell(t_ns, "readmission", Severity.INFO, message, satellite=name)

    def _outlying(self, t_ns: int, prc_m: Floats) -> Bools:
        """Find the satellites whose orbit or clock is grossly wrong, which all receivers share."""
        sizes_m = np.concatenate([consistency.from_median_m(each) for each in by_system(prc_m)])
        outlying = sizes_m > self._settings.correction_limit_m
        for sat in np.flatnonzero(outlying).tolist():
            if t_ns - self._outlying_told_ns[sat] > self._hold_ns:
                name = satellite_name(sat)
                message = f"{name} is withdrawn: its correction is {sizes_m[sat]:.0f} m"
                self._tell(t_ns, "large_correction", message, satellite=name)
            self._outlying_told_ns[sat] = t_ns
        # Where most are wrong, the fault is the station's and the rest only happen to agree.
        for failing, each_m in zip(by_system(outlying), by_system(prc_m), strict=True):
            if 2 * failing.sum() >= np.isfinite(each_m).sum():
                failing[:] = np.isfinite(each_m)
        return outlying

    def _watch_unsettled(
        self, t_ns: int, channels: Records, waiting: Bools, combined: Combined
    ) -> None:
        """A step restarts a filter, which then has no B-value: its fault is told all the same."""
        if not waiting.any():
            return
        errors_m = consistency.apart_m(channels, combined)
        limit_m = self._settings.k_b * np.hypot(channels["sigma_m"], combined.sigma_m)
        for receiver, sat in np.argwhere(waiting & (abs(errors_m) > limit_m)).tolist():
            if not self.excluded_receivers(t_ns)[receiver]:
                why = f"it is {errors_m[receiver, sat]:.2f} m from the others"
                self._exclude(t_ns, receiver, sat, why)

    def _exclude(self, t_ns: int, receiver: int, sat: int, why: str) -> None:
        self._inconsistent_until_ns[receiver, sat] = t_ns + self._hold_ns
        name, satellite = self._names[receiver], satellite_name(sat)
        message = f"{satellite} on {name} is excluded: {why}"
        self._tell(t_ns, "channel_exclusion", message, receiver=name, satellite=satellite)
        count = np.count_nonzero(self._inconsistent_until_ns[receiver] > t_ns)
        if count >= _CHANNELS_OF_A_FAULTY_RECEIVER:
            self._receiver_until_ns[receiver] = t_ns + self._hold_ns
            message = f"{name} is excluded: it disagrees with the others on {count} satellites"
            self._tell(t_ns, "receiver_exclusion", message, receiver=name)

    def _tell(self, t_ns: int, kind: str, message: str, **details: str) -> None:
        self._log.counters[f"{kind}s"] += 1
        self._log.tell(t_ns, kind, Severity.WARNING, message, **details)


def _shared_rate_mps(rates_mps: Floats, fewest: int) -> float:
    """Give a size that has less noise than one receiver's, and that no one of several decides."""
    if len(rates_mps) < fewest:
        return 0.0
    return float(abs(rates_mps).min() if len(rates_mps) == 2 else abs(np.median(rates_mps)))
