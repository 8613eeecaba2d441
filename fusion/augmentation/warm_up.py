"""Compiles a correction service, so that its first correction does not stall a live node."""

import sys
from collections.abc import Iterator

from msgspec.structs import replace

from fusion.augmentation.service import Context
from fusion.augmentation.switch import open_service
from fusion.earth.wgs84 import SEMI_MAJOR_M
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.signals import L1_HZ, SPEED_OF_LIGHT_MPS
from fusion.measurements import BaseEpoch, GnssEpoch, Measurement
from fusion.settings import Settings
from fusion.tuning import resolve
from fusion.warm_up import warm_up_run


def service_warm_up_runs(settings: Settings) -> Iterator[tuple[Settings, Iterator[Measurement]]]:
    """Call the ``warm_up`` of the service's module, and give a run that is its own base."""
    method = settings.corrections.method
    if method == "none":
        return
    tuning = resolve(settings)
    service = open_service(method, Context(tuning, FrontEnd(settings, tuning.profile), EventLog()))
    if compile_kernels := getattr(sys.modules[type(service).__module__], "warm_up", None):
        compile_kernels()
    plain, measurements = warm_up_run(settings)
    corrections = replace(
        settings.corrections,
        base_position_ecef_m=(SEMI_MAJOR_M, 0.0, 0.0),
        base_tolerance_m=1e3,
        base_sigma_m=None,
    )
    yield replace(plain, corrections=corrections), _with_base(measurements, method == "rtk")


def _with_base(measurements: Iterator[Measurement], carriers: bool) -> Iterator[Measurement]:
    for measurement in measurements:
        if isinstance(measurement, GnssEpoch):
            signals = measurement.observations
            if carriers:
                signals["carrier_cycles"] = signals["pseudorange_m"] * L1_HZ / SPEED_OF_LIGHT_MPS
            yield BaseEpoch(measurement)
        yield measurement
