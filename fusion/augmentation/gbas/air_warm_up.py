"""One made-up epoch that takes the airborne service through its kernels."""

from collections.abc import Callable

import numpy as np

from fusion.augmentation.gbas.broadcast import station_data
from fusion.augmentation.gbas.ground_settings import GroundSettings
from fusion.augmentation.gbas.messages import (
    TYPE1_DTYPE,
    TYPE11_DTYPE,
    Message,
    Type1,
    Type11,
    encode,
    z_count_of,
)
from fusion.augmentation.service import Context, Rover, Service
from fusion.earth.vectors import ZERO
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.measurements import Ephemerides, GbasBlock, GnssEpoch
from fusion.settings import CorrectionsSettings, GbasSettings, Settings
from fusion.tuning import resolve
from fusion.warm_up import warm_up_run


def warm_up_service(open_service: Callable[[Context], Service]) -> None:
    tuning = resolve(Settings(corrections=CorrectionsSettings(gbas=GbasSettings(service="F"))))
    front_end = FrontEnd(tuning.settings, tuning.profile)
    service = open_service(Context(tuning, front_end, EventLog()))
    for measurement in warm_up_run(tuning.settings)[1]:
        if isinstance(measurement, Ephemerides):
            front_end.ephemerides.add(measurement.records)
        elif isinstance(measurement, GnssEpoch):
            for message in _no_errors(measurement):
                service.take(GbasBlock(encode(message)))
            service.correct(Rover(measurement, measurement.t_receiver_ns, ZERO, ZERO))
            return


def _no_errors(epoch: GnssEpoch) -> list[Message]:
    sats, z_count = epoch.observations["sat"], z_count_of(epoch.t_receiver_ns)
    long, short = np.zeros(len(sats), TYPE1_DTYPE), np.zeros(len(sats), TYPE11_DTYPE)
    long["sat"] = short["sat"] = sats
    data = station_data(GroundSettings(), 4, ZERO)
    return [data, Type1(data.station, z_count, long), Type11(data.station, z_count, short)]
