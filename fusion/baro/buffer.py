"""Pressure samples that wait for the filter to reach them, and the weather to read them by."""

from typing import NamedTuple

from fusion.events import EventLog
from fusion.measurements import BaroSamples, HeightField
from fusion.sample_queue import SampleQueue
from fusion.settings import BaroSettings
from fusion.solution import Severity

_LEAST_PA, _MOST_PA = 500.0, 115_000.0


class Pressures(NamedTuple):
    t_ns: list[int]
    pressure_pa: list[float]
    weather: HeightField | None


class BaroBuffer(SampleQueue):
    """Holds only plausible samples."""

    def __init__(self, settings: BaroSettings, log: EventLog) -> None:
        super().__init__("baro", settings.time_offset_s, log)
        self.weather: HeightField | None = None
        self._implausible = 0

    def clear(self) -> None:
        super().clear()
        self.weather = None

    def add(self, run: BaroSamples) -> None:
        samples = []
        for sample in zip(run.t_ns.tolist(), run.pressure_pa.tolist(), strict=True):
            if _LEAST_PA < sample[1] < _MOST_PA:
                self._implausible = -1
                samples.append(sample)
            else:
                self._refuse(sample[0] + self._offset_ns, sample[1])
        self._extend(samples)

    def take(self, t_ns: int, offset_ns: int) -> Pressures | None:
        taken = super().take(t_ns, offset_ns)
        return taken and Pressures(taken[0], taken[1], self.weather)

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
