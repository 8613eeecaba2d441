"""One reference receiver: its smoothed ranges, turned into preliminary corrections."""

import math
from typing import NamedTuple

import numpy as np

from fusion.augmentation.base_position import BasePosition
from fusion.augmentation.gbas import error_models
from fusion.augmentation.gbas.error_models import IONOSPHERE_FREE_FACTOR, LONG_SMOOTHING_S
from fusion.augmentation.gbas.ground_settings import GroundSettings
from fusion.augmentation.gbas.messages import HAS_ID, MeasurementType
from fusion.augmentation.gbas.ranging import Ranging
from fusion.augmentation.gbas.station_data import StationData
from fusion.augmentation.service import Context
from fusion.earth.rotations import rotate
from fusion.earth.vectors import Vector, norm, take
from fusion.earth.wgs84 import mat_ne, to_ecef
from fusion.gnss.geometry import line_to_satellite_e
from fusion.gnss.ranges import USED
from fusion.measurements import GnssEpoch
from fusion.numerics.arrays import Floats, Records, aligned_dtype
from fusion.numerics.compiled import kernel

SATS = int(np.flatnonzero(HAS_ID)[-1]) + 1
"""The length of an array by satellite."""
_LONGEST_STEP_S = 61.0


class Stream(NamedTuple):
    """One way to smooth, with corrections of its own."""

    kind: MeasurementType
    smoothing_s: float
    noise_factor: float = 1.0


LONG = Stream(MeasurementType.SINGLE, LONG_SMOOTHING_S)
SHORT = Stream(
    MeasurementType.SINGLE, error_models.SHORT_SMOOTHING_S, error_models.SHORT_SMOOTHING_FACTOR
)
DIVERGENCE_FREE = Stream(MeasurementType.DIVERGENCE_FREE, LONG_SMOOTHING_S)
IONOSPHERE_FREE = Stream(MeasurementType.IONOSPHERE_FREE, LONG_SMOOTHING_S, IONOSPHERE_FREE_FACTOR)
STREAMS = {"C": (LONG,), "D": (LONG, SHORT), "F": (LONG, SHORT, DIVERGENCE_FREE, IONOSPHERE_FREE)}

CHANNEL_DTYPE = aligned_dtype(
    prc_m=np.float64,  # with the receiver's clock in it; NaN for none
    rate_mps=np.float64,  # NaN across a new arc or a new ephemeris
    sigma_m=np.float64,  # this receiver's own noise
    arc=np.int64,
    age_s=np.float64,  # of the arc, at least
    iode=np.int64,
    t_ns=np.int64,
)
"""One satellite on one receiver."""

DIVERGENCE_DTYPE = aligned_dtype(
    arc=np.int64,
    t_ns=np.int64,
    code_less_carrier_m=np.float64,
    first_mps=np.float64,
    second_mps=np.float64,
)


class _Site(NamedTuple):
    llh: Vector
    above_reference_m: float
    refractivity: float
    scale_height_m: float
    mask_rad: float
    gad: error_models.GroundAccuracy


def no_channels() -> Records:
    channels = np.zeros(SATS, CHANNEL_DTYPE)
    channels["prc_m"] = channels["rate_mps"] = channels["sigma_m"] = np.nan
    return channels


class ReferenceReceiver:
    def __init__(self, context: Context, settings: GroundSettings, key: str) -> None:
        self.position = BasePosition(context, key, settings.monitors.position_tolerance_m)
        self._settings, station = settings, settings.station
        store = context.front_end.ephemerides
        self._rangings = {
            stream: Ranging(store, *stream[:2], station.systems, station.min_cn0_dbhz)
            for stream in STREAMS[station.service]
        }
        self._ranges: dict[Stream, Records] = {}
        self._channels = {stream: no_channels() for stream in self._rangings}
        self._divergence = np.zeros(SATS, DIVERGENCE_DTYPE)

    @property
    def divergence_mps(self) -> Floats:
        """By satellite: how fast L1's code leaves its carrier, twice the ionosphere's rate."""
        return np.asarray(self._divergence["second_mps"])

    def take(self, epoch: GnssEpoch) -> None:
        self.position.check(epoch)
        self._ranges = {stream: each.ranges(epoch) for stream, each in self._rangings.items()}
        observations = np.ascontiguousarray(epoch.observations)
        time_s = float(self._settings.monitors.divergence_time_s)
        filter_divergence(self._divergence, self._ranges[LONG], observations, time_s)

    def channels(self, stream: Stream, llh: Vector, data: StationData) -> Records:
        """Give the last epoch's corrections by satellite, as of the reference point's height."""
        mask_rad = math.radians(self._settings.station.elevation_mask_deg)
        above_m = llh[2] - data.reference_llh[2]
        site = _Site(
            llh,
            above_m,
            data.refractivity,
            data.scale_height_m,
            mask_rad,
            error_models.GAD[data.accuracy],
        )
        before, now = self._channels[stream], no_channels()
        _correct(now, before, self._ranges[stream], site, stream.smoothing_s)
        now["sigma_m"] *= stream.noise_factor
        now["prc_m"][~HAS_ID[:SATS]] = np.nan
        self._channels[stream] = now
        return now


@kernel
def _correct(now: Records, before: Records, ranges: Records, site: _Site, tau_s: float) -> None:
    antenna_e, to_ned = to_ecef(site.llh), mat_ne(site.llh)
    for row in range(len(ranges)):
        measured = ranges[row]
        if measured["use"] != USED or measured["sat"] >= len(now) or measured["arc"] == 0:
            continue
        line_e = line_to_satellite_e(take(measured["pos_e"], 0), antenna_e)
        elevation_rad = math.asin(-rotate(to_ned, line_e)[2] / norm(line_e))
        if elevation_rad < site.mask_rad:
            continue
        out, last = now[measured["sat"]], before[measured["sat"]]
        below_m = error_models.troposphere_m(
            site.refractivity, site.scale_height_m, site.above_reference_m, elevation_rad
        )
        out["prc_m"] = norm(line_e) - measured["range_m"] - below_m
        out["arc"], out["iode"] = measured["arc"], measured["iode"]
        out["t_ns"], out["age_s"] = measured["received_ns"], measured["smoothed_s"]
        if out["arc"] == last["arc"]:
            step_s = 1e-9 * (out["t_ns"] - last["t_ns"])
            out["age_s"] = last["age_s"] + step_s
            if out["iode"] == last["iode"]:
                out["rate_mps"] = (out["prc_m"] - last["prc_m"]) / step_s
        out["sigma_m"] = error_models.reference_receiver_sigma_m(site.gad, elevation_rad)
        out["sigma_m"] *= start_factor(out["age_s"], tau_s)


@kernel
def start_factor(age_s: float, tau_s: float) -> float:
    """Give a filter's noise over its steady noise.

    Up to its time constant it is a plain mean, which then still has twice the steady variance.
    """
    left = math.exp(-2.0 * max(age_s / tau_s - 1.0, 0.0))
    return error_models.settling_factor(age_s, tau_s) * math.sqrt(1.0 + left)


@kernel
def filter_divergence(states: Records, ranges: Records, signals: Records, time_s: float) -> None:
    """Two first-order filters on the rate of code minus carrier (Simili and Pervan 2006)."""
    for row in range(len(ranges)):
        measured = ranges[row]
        if measured["use"] != USED or measured["sat"] >= len(states) or measured["arc"] == 0:
            continue
        state = states[measured["sat"]]
        apart_m = signals[measured["signal"][0]]["pseudorange_m"] - measured["carrier_m"]
        step_s = 1e-9 * (measured["received_ns"] - state["t_ns"])
        if state["arc"] == measured["arc"] and step_s > 0.0:
            gain = 1.0 - math.exp(-step_s / time_s)
            rate_mps = (apart_m - state["code_less_carrier_m"]) / step_s
            state["first_mps"] += gain * (rate_mps - state["first_mps"])
            state["second_mps"] += gain * (state["first_mps"] - state["second_mps"])
        elif not 0.0 < step_s < _LONGEST_STEP_S:
            state["first_mps"] = state["second_mps"] = 0.0
        state["arc"], state["t_ns"] = measured["arc"], measured["received_ns"]
        state["code_less_carrier_m"] = apart_m
