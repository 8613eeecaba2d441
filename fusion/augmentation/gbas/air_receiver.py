"""An aircraft's receiver: smooths each epoch in every way needed, and applies the broadcast."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.air_bias import choose_bound
from fusion.augmentation.gbas.air_ranges import OTHER_ISSUE, Filtering, Place, correct, note_arcs
from fusion.augmentation.gbas.bias_bounds import BiasBound
from fusion.augmentation.gbas.error_models import AAD, AMD
from fusion.augmentation.gbas.issues import Issues
from fusion.augmentation.gbas.messages import MeasurementType
from fusion.augmentation.gbas.ranging import Ranging
from fusion.augmentation.gbas.reception import Frame, Reception
from fusion.augmentation.gbas.reference_receiver import (
    DIVERGENCE_FREE,
    IONOSPHERE_FREE,
    LONG,
    SHORT,
    Stream,
)
from fusion.augmentation.gbas.station_data import StationData
from fusion.augmentation.service import Context, Rover
from fusion.earth.time import describe, to_ns
from fusion.earth.wgs84 import to_ecef
from fusion.gnss.signals import SATELLITE_COUNT, SYSTEM_STRIDE
from fusion.measurements import Ephemerides, GbasBlock, Measurement
from fusion.numerics.arrays import Records

_SYSTEMS = "gps", "galileo"
_UNHEALTHY, _SERVES_D = 7, range(2, 5)
_TITLES = {
    LONG: "GBAS corrections",
    SHORT: "corrections of 30 s (message 11)",
    DIVERGENCE_FREE: "divergence-free corrections",
    IONOSPHERE_FREE: "ionosphere-free corrections",
}


class Epoch(NamedTuple):
    """One epoch with the broadcast applied. Every array has a row for each satellite."""

    t_ns: int
    data: StationData
    frames: dict[Stream, Frame]
    distance_m: float
    bound: BiasBound
    ranges: dict[Stream, Records]
    """``RANGE_DTYPE``, as measured."""
    streams: dict[Stream, Records]
    """``CORRECTED_DTYPE``"""
    lacks: dict[Stream, str]
    """What each stream that is not among them waits for."""


class AirReceiver:
    def __init__(self, context: Context, streams: Collection[Stream], heading_rad: float) -> None:
        settings = context.tuning.settings
        self._settings, self._heading_rad = settings.corrections.gbas, heading_rad
        self._farthest_m = 1e3 * settings.corrections.max_distance_km
        self._timeout_ns = to_ns(self._settings.timeout_s)
        self._front_end, self._counters = context.front_end, context.log.counters
        self._is_airborne = context.tuning.profile.code_sigma_m is None
        self._reception = Reception(self._settings.station, streams, context.log)
        self._issues = Issues(context.front_end.ephemerides)
        self._systems = [each for each in _SYSTEMS if each in (settings.gnss.systems or _SYSTEMS)]
        self._rangings = {
            stream: Ranging(self._issues, *stream[:2], self._systems, settings.gnss.min_cn0_dbhz)
            for stream in _TITLES
            if stream in streams
        }
        self._starts = {each: np.zeros((SATELLITE_COUNT, 2), np.int64) for each in self._rangings}

    def take(self, measurement: Measurement) -> None:
        if isinstance(measurement, GbasBlock):
            self._reception.take(measurement)
        elif isinstance(measurement, Ephemerides):
            self._issues.renew()

    def measure(self, rover: Rover) -> dict[Stream, Records]:
        """Call it once an epoch: the filters run whether or not there are corrections."""
        reception = self._reception
        reception.catch_up(rover.t_ns)
        is_heard = any(self._is_fresh(each, rover.t_ns) for each in reception.frames.values())
        newest = reception.frames.get(LONG) if is_heard else None
        self._issues.match(int(rover.epoch.t_receiver_ns), newest)
        ranges = {stream: each.ranges(rover.epoch) for stream, each in self._rangings.items()}
        for stream, own in ranges.items():
            note_arcs(self._starts[stream], own)
        return ranges

    def correct(self, ranges: dict[Stream, Records], rover: Rover) -> Epoch | str:
        """Apply the broadcast as seen from the rover's assumed place, or say what is awaited."""
        data, frames = self._reception.data, self._reception.frames
        if not self._systems:
            return "GPS or Galileo among gnss.systems"
        if data is None:
            return self._no_station()
        if data.gcid == _UNHEALTHY:
            return f"station {data.station} to declare itself healthy"
        lacks = {each: lack for each in ranges if (lack := self._lack(each, data, rover.t_ns))}
        if len(lacks) == len(ranges):
            return lacks[LONG]
        antenna_e = to_ecef(rover.llh)
        distance_m = math.dist(antenna_e, to_ecef(data.reference_llh))
        farthest_m = min((data.block1 and data.block1.max_distance_m) or math.inf, self._farthest_m)
        if distance_m > farthest_m:
            return (
                f"a station within {farthest_m / 1e3:g} km; {data.station} is "
                f"{distance_m / 1e3:.0f} km away"
            )

        seen, settings = ranges[LONG], self._settings
        seen["ionosphere_factor"] = 0.0
        self._front_end.observe(seen, rover.llh, rover.vel_n, rover.t_ns)
        bound = choose_bound(settings, data.block6, self._has_two_systems())
        place = Place(
            antenna_e,
            self._heading_rad,
            distance_m,
            rover.llh[2] - data.reference_llh[2],
            math.hypot(*rover.vel_n[:2]),
            data.refractivity,
            data.refractivity_sigma,
            data.scale_height_m,
            bound.sigma_vig(0.0),
            AAD[settings.accuracy_designator],
            AMD[settings.multipath_designator],
            self._is_airborne,
        )
        streams = {}
        for stream, own in ranges.items():
            if stream not in lacks:
                starts, how = self._starts[stream], self._how(stream, data, rover)
                streams[stream] = correct(seen, own, starts, frames[stream].rows, place, how)
        self._refuse_other_issues(streams)
        return Epoch(rover.t_ns, data, frames, distance_m, bound, ranges, streams, lacks)

    def _is_fresh(self, frame: Frame, t_ns: int) -> bool:
        return t_ns - frame.t_ns <= self._timeout_ns

    def _no_station(self) -> str:
        named, other = self._settings.station, self._reception.other_station
        if named and other:
            return f"station {named} (corrections.gbas.station); only {other} is heard"
        return "a station's data (GBAS message 2)"

    def _lack(self, stream: Stream, data: StationData, t_ns: int) -> str | None:
        frame, ahead_ns = self._reception.frames.get(stream), self._reception.ahead_ns
        if stream is SHORT and not (data.block3 and data.gcid in _SERVES_D):
            return "a station that serves more than GAST C"
        if frame is None:
            ahead = f", which are of {describe(ahead_ns)}" if ahead_ns else ""
            return f"{_TITLES[stream]}{ahead}"
        if not self._is_fresh(frame, t_ns):
            return f"{_TITLES[stream]}, whose last are of {describe(frame.t_ns)}"
        return None

    def _has_two_systems(self) -> bool:
        sats = next(iter(self._reception.frames.values())).rows["sat"].tolist()
        return len(self._systems) > 1 and min(sats, default=0) < SYSTEM_STRIDE <= max([0, *sats])

    def _how(self, stream: Stream, data: StationData, rover: Rover) -> Filtering:
        age_s = 1e-9 * (rover.t_ns - self._reception.frames[stream].t_ns)
        sigma_vig = data.sigma_vig
        if data.block3 and SHORT in self._rangings:  # One set of 100 s serves GAST C and D.
            sigma_vig = max(sigma_vig, data.block3.sigma_vig)
        sigma_vig = 0.0 if stream is IONOSPHERE_FREE else sigma_vig
        lags = stream.kind is MeasurementType.SINGLE
        return Filtering(age_s, stream.smoothing_s, stream.noise_factor, sigma_vig, lags)

    def _refuse_other_issues(self, streams: dict[Stream, Records]) -> None:
        for rows in streams.values():
            for sat in self._issues.wrong:
                rows["state"][rows["sat"] == sat] = OTHER_ISSUE
        states = next(iter(streams.values()))["state"].tolist()
        self._counters["gbas_issue_mismatches"] += states.count(OTHER_ISSUE)
