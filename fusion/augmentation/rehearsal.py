"""Compiles a correction service, so that its first correction does not stall a live node."""

import sys

from msgspec.structs import replace

from fusion.augmentation.service import Context
from fusion.augmentation.switch import open_service
from fusion.earth.wgs84 import SEMI_MAJOR_M
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.signals import L1_HZ, SPEED_OF_LIGHT_MPS
from fusion.measurements import BaseEpoch, GnssEpoch
from fusion.navigator import Navigator
from fusion.numerics.arrays import Records
from fusion.rehearsal import rehearsal
from fusion.settings import Settings
from fusion.tuning import resolve


def warm_up(settings: Settings) -> None:
    """Call the ``warm_up`` of the service's module, and rehearse with the rover as its own base."""
    method = settings.corrections.method
    if method == "none":
        return
    tuning = resolve(settings)
    service = open_service(method, Context(tuning, FrontEnd(settings, tuning.profile), EventLog()))
    if compile_kernels := getattr(sys.modules[type(service).__module__], "warm_up", None):
        compile_kernels()

    plain, measurements = rehearsal(settings)
    corrections = replace(
        settings.corrections, base_position_ecef_m=(SEMI_MAJOR_M, 0.0, 0.0), base_tolerance_m=1e3
    )
    navigator = Navigator(replace(plain, corrections=corrections))
    for measurement in measurements:
        if isinstance(measurement, GnssEpoch):
            if method == "rtk":
                _add_carriers(measurement.observations)
            navigator.push(BaseEpoch(measurement))
        navigator.push(measurement)


def _add_carriers(signals: Records) -> None:
    signals["carrier_cycles"] = signals["pseudorange_m"] * L1_HZ / SPEED_OF_LIGHT_MPS
