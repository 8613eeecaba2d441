"""Ionosphere-free codes and carriers against precise orbits and clocks."""

import math

import numpy as np

from fusion.augmentation.ppp.antennas import Calibrations, dots, wind_up_cycles, yaw_steered
from fusion.augmentation.ppp.mapping import dry_zenith_m, niell
from fusion.augmentation.ppp.orbits import PreciseClocks, PreciseOrbits
from fusion.augmentation.ppp.tides import Heavens, heavens, solid_tide_e
from fusion.augmentation.service import Context, Corrected, Rover, waiting_for
from fusion.earth.time import DAY_S, describe, to_ns
from fusion.earth.wgs84 import mat_ne, to_ecef
from fusion.gnss.atmosphere import troposphere_mapping, troposphere_zenith_m
from fusion.gnss.carriers import CARRIER_DTYPE, Carriers, carrier_m2
from fusion.gnss.error_model import TROPOSPHERE_SIGMA_M, URE
from fusion.gnss.orbits import group_delay_s
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System
from fusion.measurements import Measurement, Products
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.solution import Corrections, ServiceReport, Severity

_FEWEST_SATELLITES = 4
_CLOCK_BANDS = {
    System.GALILEO: (1, 5, 1575.42 / 1176.45),
    System.BEIDOU: (2, 6, 1561.098 / 1268.52),
}
"""The pair that the products' clocks refer to, where the broadcast ones refer to another."""
_SHAPIRO_M = 2.0 * 3.986004418e14 / SPEED_OF_LIGHT_MPS**2
_HEAVENS_NS = to_ns(5.0)  # a tide moves 0.2 mm in this

_PRODUCT_M, _NO_ANTENNA_M = 0.1, 1.0  # in a code
_SLOW_M, _SLOW_NO_ANTENNA_M, _SLOW_L5_M, _SLOW_TIME_S = 0.015, 0.04, 0.05, 3600.0  # in a carrier
_CLOCK_PSD, _GALILEO_CLOCK_PSD = 2.5e-5, 1e-6  # m2/s, between samples
_ZENITH_PSD, _ZENITH_ALONG_M, _ZENITH_CLIMB_M = 1e-8, 4e-9, 1e-6  # m2 a second; m2 a metre
_AMBIGUITY_PSD = 1e-8


class Ppp:
    """The broadcasts still say which satellites are healthy."""

    def __init__(self, context: Context) -> None:
        self._front_end, self._log = context.own_front_end("dual"), context.log
        self._antenna = context.tuning.settings.corrections.antenna
        self._files: list[Products] = []
        self._products: tuple[PreciseOrbits, PreciseClocks, Calibrations] | None = None
        self._heavens: tuple[int, Heavens] | None = None
        self._wound_cycles = np.zeros(SATELLITE_COUNT)
        self._turned_ns = np.zeros(SATELLITE_COUNT, np.int64)
        self._told_of_antennas = False

    def take(self, measurement: Measurement) -> None:
        if isinstance(measurement, Products):
            self._files.append(measurement)
            self._products = None

    def correct(self, rover: Rover) -> Corrected:
        orbits, clocks, _ = self._merged()
        ranges = self._front_end.ranges(rover.epoch)
        self._front_end.observe(ranges, rover.llh, rover.vel_n, rover.t_ns)
        usable = ranges[ranges["use"] == USED]
        ranges = usable[usable["band"][:, 1] > 0]
        if len(ranges) < _FEWEST_SATELLITES:
            lacking = "two bands" if len(usable) >= _FEWEST_SATELLITES else "an ephemeris"
            return waiting_for(f"{_FEWEST_SATELLITES} satellites with {lacking}")

        sats, received_ns = ranges["sat"], rover.epoch.t_receiver_ns
        sent_s = -ranges["range_m"] / SPEED_OF_LIGHT_MPS
        pos_e, vel_e = orbits.states(sats, received_ns, sent_s)
        clock_s, since_s, until_s = clocks.at(sats, received_ns, sent_s)
        clock_m = SPEED_OF_LIGHT_MPS * clock_s - 2.0 * dots(pos_e, vel_e) / SPEED_OF_LIGHT_MPS
        bias_m = self._code_biases_m(ranges, received_ns)
        known = np.isfinite(clock_m + bias_m)
        if np.count_nonzero(known) < _FEWEST_SATELLITES:
            return waiting_for(_coverage(orbits, clocks))
        ranges["pos_e"] = pos_e
        ranges["range_m"] += clock_m - bias_m - ranges["clock_m"]
        ranges["carrier_m"] += clock_m
        ranges, spans_s = ranges[known], np.array([since_s, until_s])[:, known]

        carriers = self._model(ranges, rover, np.abs(spans_s))
        has_carriers = len(carriers.rows) >= _FEWEST_SATELLITES
        report = ServiceReport(
            state="ppp" if has_carriers else "precise_code",
            waiting=None if has_carriers else "carrier phase on two bands",
            corrections=Corrections.PPP if has_carriers else Corrections.NONE,
            satellites=len(ranges),
        )
        return Corrected(ranges, report, carriers if has_carriers else None)

    def _merged(self) -> tuple[PreciseOrbits, PreciseClocks, Calibrations]:
        if self._products is None:
            antennas = [antenna for each in self._files for antenna in each.antennas]
            calibrations = Calibrations(antennas, self._antenna if self._files else None)
            self._products = PreciseOrbits(self._files), PreciseClocks(self._files), calibrations
        return self._products

    def _code_biases_m(self, ranges: Records, t_ns: int) -> Floats:
        """Give each pair's delay over that of the clock's pair, from the broadcast group delays."""
        table, biases_s = self._front_end.ephemerides.current(t_ns)[0], np.zeros(len(ranges))
        pairs = ranges["sat"].tolist(), ranges["band"].tolist(), ranges["second_weight"].tolist()
        for row, (sat, bands, weight) in enumerate(zip(*pairs, strict=True)):
            *own, ratio = _CLOCK_BANDS.get(sat // SYSTEM_STRIDE, (1, 2, 1575.42 / 1227.6))
            if bands != own:
                one, two, first, second = (group_delay_s(table[sat], b) for b in (*bands, *own))
                biases_s[row] = one + weight * (one - two) - first
                biases_s[row] -= (first - second) / (ratio**2 - 1.0)
        return SPEED_OF_LIGHT_MPS * biases_s

    def _model(self, ranges: Records, rover: Rover, spans_s: Floats) -> Carriers:
        """Take out of ``ranges`` what the node's model leaves out, and give their carriers."""
        site_e, to_ned, sky = np.array(to_ecef(rover.llh)), mat_ne(rover.llh), self._sky(rover.t_ns)
        toward_e, sats = ranges["toward_n"] @ to_ned, ranges["sat"]
        axes_e, is_nominal = yaw_steered(ranges["pos_e"], sky.sun_e)
        antennas_m, is_calibrated = self._antennas_m(ranges, -dots(axes_e, toward_e).T, rover.t_ns)
        troposphere_m, wet = _troposphere_excess_m(ranges["elevation_rad"], rover)
        excess_m = antennas_m + troposphere_m + _shapiro_m(ranges["pos_e"], site_e)
        excess_m -= toward_e @ solid_tide_e(site_e, sky)
        ranges["range_m"] -= excess_m
        self._bound_codes(ranges, np.where(is_calibrated, _PRODUCT_M, _NO_ANTENNA_M), spans_s)

        cycles = wind_up_cycles(axes_e, toward_e, to_ned[0], -to_ned[1])
        self._wound_cycles[sats] = cycles + np.rint(self._wound_cycles[sats] - cycles)
        self._turned_ns[sats[~is_nominal]] = rover.t_ns
        signals = rover.epoch.observations[ranges["signal"]]
        narrow_lane_m = SPEED_OF_LIGHT_MPS / signals["frequency_hz"].sum(axis=1)

        rows = np.zeros(len(ranges), CARRIER_DTYPE)
        rows["sat"], rows["band"], rows["clock"] = sats, 1, ranges["group"]
        rows["arc"] = ranges["arc"] + self._turned_ns[sats]  # A turn may have gone either way.
        rows["carrier_m"] = (
            ranges["carrier_m"] - excess_m - narrow_lane_m * self._wound_cycles[sats]
        )
        rows["slow_factor"], rows["zenith_factor"] = 1.0, wet
        _weigh(rows, ranges, signals, is_calibrated, spans_s)
        rows = rows[(ranges["arc"] > 0) & is_nominal & ~ranges["geostationary"]]
        north_mps, east_mps, down_mps = rover.vel_n
        psd = _ZENITH_PSD + _ZENITH_ALONG_M * math.hypot(north_mps, east_mps)
        zenith_time_s = 2.0 * TROPOSPHERE_SIGMA_M**2 / (psd + _ZENITH_CLIMB_M * abs(down_mps))
        return Carriers(rows, _SLOW_TIME_S, TROPOSPHERE_SIGMA_M, zenith_time_s, _AMBIGUITY_PSD)

    def _sky(self, t_ns: int) -> Heavens:
        t_ns = (t_ns + _HEAVENS_NS // 2) // _HEAVENS_NS * _HEAVENS_NS
        if self._heavens is None or self._heavens[0] != t_ns:
            self._heavens = t_ns, heavens(t_ns)
        return self._heavens[1]

    def _antennas_m(self, ranges: Records, to_receiver: Floats, t_ns: int) -> tuple[Floats, Bools]:
        calibrations = self._merged()[2]
        theirs_m, own_m = calibrations.excess_m(ranges, t_ns, to_receiver)
        is_calibrated = np.isfinite(theirs_m)
        if not (is_calibrated.all() or self._told_of_antennas):
            self._told_of_antennas = True
            message = (
                "some satellites have no antenna calibration, which costs about a decimetre; "
                "add to corrections.products the ANTEX file that the products were made with"
            )
            self._log.tell(t_ns, "antennas_missing", Severity.WARNING, message)
        return np.where(is_calibrated, theirs_m, 0.0) + own_m, is_calibrated

    def _bound_codes(self, ranges: Records, sigma_m: Floats, spans_s: Floats) -> None:
        """Nobody vouches for the products, so the bound is the broadcast one plus their own."""
        own_m2 = sigma_m**2 + _CLOCK_PSD * spans_s.sum(axis=0) / 4.0
        broadcast_m2 = self._front_end.model.support[ranges["sat"] // SYSTEM_STRIDE, URE] ** 2
        local_m2 = ranges["white_m2"] + ranges["multipath_m2"]
        ranges["service_m2"] = ranges["integrity_m2"] - local_m2 + own_m2
        ranges["service_accuracy_m2"] = ranges["slow_m2"] - broadcast_m2 + own_m2
        ranges["corrected"] = True


def _weigh(
    rows: Records, ranges: Records, signals: Records, is_calibrated: Bools, spans_s: Floats
) -> None:
    """Between its samples a clock wanders as a Brownian bridge. GPS's L5 drifts against L2."""
    system, weight = ranges["sat"] // SYSTEM_STRIDE, ranges["second_weight"]
    psd = np.where(system == System.GALILEO, _GALILEO_CLOCK_PSD, _CLOCK_PSD)
    gap_s = spans_s.sum(axis=0)
    pairs = zip(signals, ranges["elevation_rad"].tolist(), strict=True)
    noise_m2 = np.array([[carrier_m2(each, angle) for each in pair] for pair, angle in pairs])
    rows["white_m2"] = (1.0 + weight) ** 2 * noise_m2[:, 0] + weight**2 * noise_m2[:, 1]
    rows["white_m2"] += psd * spans_s.prod(axis=0) / gap_s
    slow_m2 = np.where(is_calibrated, _SLOW_M, _SLOW_NO_ANTENNA_M) ** 2 + psd * gap_s / 6.0
    slow_m2 += _SLOW_L5_M**2 * ((system == System.GPS) & (ranges["band"][:, 1] == 5))
    rows["slow_sigma_m"] = np.sqrt(slow_m2)


def _troposphere_excess_m(elevation_rad: Floats, rover: Rover) -> tuple[Floats, Floats]:
    """Give Niell's slant delay less the node's own, and the wet mapping."""
    (lat_rad, _, height_m), day = rover.llh, (rover.t_ns * 1e-9 / DAY_S + 6.0) % 365.25
    zenith_m = troposphere_zenith_m(lat_rad, height_m, day)
    dry_m = min(dry_zenith_m(height_m), zenith_m)
    dry, wet = niell(np.maximum(np.sin(elevation_rad), 0.02), rover.llh, day)
    plain = np.array([troposphere_mapping(each) for each in elevation_rad.tolist()])
    return dry_m * dry + (zenith_m - dry_m) * wet - zenith_m * plain, wet


def _shapiro_m(pos_e: Floats, site_e: Floats) -> Floats:
    radii_m = np.linalg.norm(pos_e, axis=1) + np.linalg.norm(site_e)
    distance_m = np.linalg.norm(pos_e - site_e, axis=1)
    return _SHAPIRO_M * np.log((radii_m + distance_m) / (radii_m - distance_m))


def _coverage(orbits: PreciseOrbits, clocks: PreciseClocks) -> str:
    if not len(orbits.times_ns) or clocks.span_ns is None:
        return "an SP3 file in corrections.products"
    orbit_span, clock_span = (
        " to ".join(map(describe, span_ns.tolist()))
        for span_ns in (orbits.times_ns[[0, -1]], clocks.span_ns)
    )
    return f"products of this time; the orbits span {orbit_span}, and the clocks {clock_span}"
