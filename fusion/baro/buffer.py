"""Pressure samples that wait for the filter to reach them, and the weather to read them by."""

from collections import deque

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.measurements import BaroSamples, HeightField
from fusion.settings import BaroSettings
from fusion.solution import Severity

_PRESSURES_PA = (500.0, 115_000.0)
_MOST_WAITING = 50_000
_FRESH_NS = to_ns(1.0)


class BaroBuffer:
    """Holds plausible samples in rising time."""

    def __init__(self, settings: BaroSettings, log: EventLog) -> None:
        self.weather: HeightField | None = None
        self._offset_ns, self._log = to_ns(settings.time_offset_s), log
        self._samples: deque[tuple[int, float]] = deque(maxlen=_MOST_WAITING)
        self._implausible = 0

    def __bool__(self) -> bool:
        return bool(self._samples)

    def add(self, run: BaroSamples) -> None:
        samples, (least_pa, most_pa) = self._samples, _PRESSURES_PA
        for stamp_ns, pressure_pa in zip(run.t_ns.tolist(), run.pressure_pa.tolist(), strict=True):
            t_ns = stamp_ns + self._offset_ns
            if not least_pa < pressure_pa < most_pa:
                self._refuse(t_ns, pressure_pa)
                continue
            self._implausible = -1
            while samples and samples[-1][0] > t_ns + _FRESH_NS:  # a wild stamp, or time went back
                samples.pop()
                self._log.counters["baro_out_of_order"] += 1
            if samples and t_ns <= samples[-1][0]:
                self._log.counters["baro_out_of_order"] += 1
            else:
                samples.append((t_ns, pressure_pa))

    def take(self, t_ns: int) -> list[tuple[int, float]]:
        """Give the recent samples up to ``t_ns``, and forget all before it."""
        taken = []
        while self._samples and self._samples[0][0] <= t_ns:
            taken.append(self._samples.popleft())
        return [sample for sample in taken if sample[0] > t_ns - _FRESH_NS]

    def _refuse(self, t_ns: int, pressure_pa: float) -> None:
        """Count a bad value. If the stream starts with nothing else, its unit is wrong."""
        self._log.counters["baro_implausible"] += 1
        if self._implausible >= 0 and pressure_pa > 0.0:
            self._implausible += 1
            if self._implausible == 50:
                message = (
                    f"the barometer reads {pressure_pa:.6g} Pa, which no atmosphere has; "
                    "check baro.columns.pressure_unit"
                )
                self._log.tell(t_ns, "baro_mismatch", Severity.ERROR, message)
