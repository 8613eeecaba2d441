"""What faults do to the IMU's and the barometer's samples."""

from dataclasses import replace

import numpy as np

from drivers.samples import Samples, part
from fusion.baro.standard_atmosphere import pressure_altitude_m, standard_pressure_pa
from fusion.measurements import ImuSamples
from fusion.numerics.arrays import Floats
from hil.simulator.faults import kinds


class SampleEffect:
    """One fault at work on runs of samples. How the runs are cut changes nothing."""

    def __init__(self, fault: kinds.Timed, sensor: str) -> None:
        self.fault, self.sensor = fault, sensor
        self.acted = False
        self._trapped_pa: float | None = None

    def apply(self, samples: Samples, t_s: Floats) -> Samples:
        """Give the run with the fault in it; ``t_s`` is each sample's place on the timeline."""
        inside = (t_s >= self.fault.start_s) & (t_s < self.fault.end_s)
        if not inside.any():
            return samples
        self.acted = True
        if isinstance(self.fault, kinds.Unplugged):
            return part(samples, ~inside)  # type: ignore[arg-type]
        if isinstance(samples, ImuSamples):
            accel_mps2, gyro_radps = samples.accel_mps2.copy(), samples.gyro_radps.copy()
            accel_mps2[inside], gyro_radps[inside] = self._imu(
                accel_mps2[inside], gyro_radps[inside]
            )
            return replace(samples, accel_mps2=accel_mps2, gyro_radps=gyro_radps)
        pressure_pa = samples.pressure_pa.copy()
        pressure_pa[inside] = self._baro(pressure_pa[inside], t_s[inside] - self.fault.start_s)
        return replace(samples, pressure_pa=pressure_pa)

    def _imu(self, accel_mps2: Floats, gyro_radps: Floats) -> tuple[Floats, Floats]:
        fault = self.fault
        if isinstance(fault, kinds.ImuBias):
            return accel_mps2 + fault.accel_mps2, gyro_radps + np.radians(fault.gyro_dps)
        assert isinstance(fault, kinds.ImuClipping)
        limit_radps = np.radians(fault.gyro_dps)
        return (
            accel_mps2.clip(-fault.accel_mps2, fault.accel_mps2),
            gyro_radps.clip(-limit_radps, limit_radps),
        )

    def _baro(self, pressure_pa: Floats, age_s: Floats) -> Floats:
        match self.fault:
            case kinds.BaroStep(size_m=size_m):
                return _raised(pressure_pa, np.full_like(age_s, size_m))
            case kinds.BaroDrift(rate_mps=rate_mps):
                return _raised(pressure_pa, rate_mps * age_s)
        if self._trapped_pa is None:
            self._trapped_pa = float(pressure_pa[0])
        return np.full_like(pressure_pa, self._trapped_pa)


class HeldImu(SampleEffect):
    """Puts an earlier reading, or a fixed one, in place of what the IMU measures."""

    def __init__(self, fault: kinds.Timed) -> None:
        super().__init__(fault, "imu")
        self._last: Floats | None = None
        self._count = 0

    def apply(self, samples: Samples, t_s: Floats) -> Samples:
        assert isinstance(samples, ImuSamples)
        if not len(t_s):
            return samples
        fault, readings = self.fault, np.hstack([samples.accel_mps2, samples.gyro_radps])
        held = (t_s >= fault.start_s) & (t_s < fault.end_s)
        if isinstance(fault, kinds.ImuRepeats):
            counts = self._count + np.r_[0, np.cumsum(held)]
            self._count, held = counts[-1], np.diff(np.floor(fault.share * counts)) > 0
        self.acted |= bool(held.any())
        history = np.vstack([readings[0] if self._last is None else self._last, readings])
        latest = history[np.maximum.accumulate(np.where(held, 0, np.arange(len(held)) + 1))]
        self._last = latest[-1].copy()
        if isinstance(fault, kinds.ImuZeroed):
            latest[held] = 0.0
        elif isinstance(fault, kinds.ImuStuck):
            if fault.accel_mps2 is not None:
                latest[held, :3] = fault.accel_mps2
            if fault.gyro_dps is not None:
                latest[held, 3:] = np.radians(fault.gyro_dps)
            latest = np.where(np.isin(kinds.IMU_AXES, fault.axes), latest, readings)
        return replace(samples, accel_mps2=latest[:, :3].copy(), gyro_radps=latest[:, 3:].copy())


def sample_effect(fault: kinds.Fault) -> SampleEffect | None:
    """Give the effect of a fault on samples, if it has one."""
    if isinstance(fault, kinds.ImuFrozen | kinds.ImuZeroed | kinds.ImuStuck | kinds.ImuRepeats):
        return HeldImu(fault)
    match fault:
        case kinds.ImuBias() | kinds.ImuClipping():
            return SampleEffect(fault, "imu")
        case kinds.BaroBlocked() | kinds.BaroDrift() | kinds.BaroStep():
            return SampleEffect(fault, "baro")
        case kinds.Unplugged(port=port) if port != "gnss":
            return SampleEffect(fault, port)
    return None


def _raised(pressure_pa: Floats, rise_m: Floats) -> Floats:
    pairs = zip(pressure_pa.tolist(), rise_m.tolist(), strict=True)
    return np.array([standard_pressure_pa(pressure_altitude_m(pa) + up_m) for pa, up_m in pairs])
