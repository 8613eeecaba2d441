"""RTK: the base's code corrections, and carrier phases differenced between the two receivers."""

import math
from dataclasses import replace

import numpy as np

from fusion.augmentation.base import Held
from fusion.augmentation.dgnss import FEWEST_SATELLITES, Dgnss
from fusion.augmentation.service import Context, Corrected, Rover
from fusion.filter.estimate import correct, published_jump
from fusion.gnss import signals
from fusion.gnss.atmosphere import ionosphere_obliquity, troposphere_mapping
from fusion.gnss.carriers import CARRIER_DTYPE, Carriers, carrier_m2
from fusion.gnss.ranges import attribute_rank
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System
from fusion.measurements import HALF_CYCLE, SLIP, Measurement
from fusion.numerics.arrays import Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.integers import nearest_integers
from fusion.solution import Corrections
from fusion.state.layout import MOTION

# The first two that both receivers have are used. GLONASS gives its code alone: its channels'
# delays differ between receivers, so that its ambiguities are no integers.
_BANDS = np.zeros((signals.SYSTEM_COUNT, 5), np.int64)
_BANDS[[System.GPS, System.QZSS], :3] = 1, 2, 5
_BANDS[System.GALILEO, :3] = 1, 5, 7
_BANDS[System.BEIDOU] = 2, 6, 7, 1, 5
_MOST_BANDS, _LETTERS = 2, 32

_IONOSPHERE_GRADIENT, _LEAST_SLOW_M, _SLOW_TIME_S = 2e-6, 0.002, 600.0
_ZENITH_GRADIENT, _ZENITH_BY_HEIGHT, _LEAST_ZENITH_M, _MOST_ZENITH_M = 1e-6, 3e-5, 0.002, 0.15
_AGE_RATE_MPS = 0.003
_AMBIGUITY_PSD = 1e-7
_OLDEST_S, _OLDEST_TO_FIX_S = 30.0, 5.0


class SignalArcs:
    """Numbers each stretch over which a receiver has kept a signal's carrier."""

    def __init__(self) -> None:
        self._epoch = 1
        self._seen, self._first = np.zeros((2, SATELLITE_COUNT, 10, _LETTERS), np.int64)

    def of(self, observations: Records) -> Ints:
        """Give each signal's arc, or 0 without a usable carrier. Call it once an epoch."""
        self._epoch += 1
        return _arcs(observations, self._seen, self._first, self._epoch)


class Rtk:
    """Without carriers in common, or with too old ones, it is DGNSS."""

    def __init__(self, context: Context) -> None:
        self._dgnss = Dgnss(context)
        self._longest_km = context.tuning.settings.corrections.max_fix_km
        self._rover_arcs, self._base_arcs = SignalArcs(), SignalArcs()
        self._numbered: tuple[Held, Ints] | None = None

    def take(self, measurement: Measurement) -> None:
        self._dgnss.take(measurement)

    def correct(self, rover: Rover) -> Corrected:
        observations = np.ascontiguousarray(rover.epoch.observations)
        arcs, code = self._rover_arcs.of(observations), self._dgnss.correct(rover)
        held, base_llh, report = self._dgnss.base.latest, self._dgnss.base.position.llh, code.report
        if held is None or held.ranges is None or base_llh is None or report.waiting:
            return code
        if report.age_s > _OLDEST_S:
            return _lacking(code, f"base carriers under {_OLDEST_S:g} s old")
        theirs = np.ascontiguousarray(held.epoch.observations)
        if self._numbered is None or self._numbered[0] is not held:
            self._numbered = held, self._base_arcs.of(theirs)

        distance_m = float(report.details["distance_m"])
        rows = np.zeros(_MOST_BANDS * len(code.ranges), CARRIER_DTYPE)
        own, base = (code.ranges, observations, arcs), (held.ranges, theirs, self._numbered[1])
        rows = rows[: _difference(rows, own, base, report.age_s, distance_m)]
        if len(set(rows["sat"].tolist())) < FEWEST_SATELLITES:
            who = "rover" if not arcs.any() else "base" if not base[2].any() else "two in common"
            return _lacking(code, f"carrier phase from the {who}")

        waiting = None
        if distance_m > 1e3 * self._longest_km:
            waiting = (
                f"a base within {self._longest_km:g} km (corrections.max_fix_km) to fix the "
                f"ambiguities; this one is {distance_m / 1e3:.0f} km away"
            )
        if waiting or report.age_s > _OLDEST_TO_FIX_S:
            rows["wavelength_m"] = 0.0
        by_height_m = _ZENITH_BY_HEIGHT * (rover.llh[2] - base_llh[2])
        zenith_m = math.hypot(_ZENITH_GRADIENT * distance_m, by_height_m, _LEAST_ZENITH_M)
        carriers = Carriers(
            rows, _SLOW_TIME_S, min(zenith_m, _MOST_ZENITH_M), _SLOW_TIME_S, _AMBIGUITY_PSD
        )
        report = replace(report, state="rtk", corrections=Corrections.RTK_FLOAT, waiting=waiting)
        return code._replace(report=report, carriers=carriers)


def warm_up() -> None:
    """Compile the search and what follows a fix, which a warm-up run is too short to reach."""
    correct(np.zeros(MOTION), np.eye(3), np.zeros(MOTION))
    published_jump(np.zeros(MOTION), (0.0, 0.0, 0.0))
    nearest_integers(np.eye(2), np.ones(2), np.zeros(2))


def _lacking(code: Corrected, what: str) -> Corrected:
    return code._replace(report=replace(code.report, waiting=what))


@kernel
def _arcs(observations: Records, seen: Ints, first: Ints, epoch: int) -> Ints:
    arcs = np.zeros(len(observations), np.int64)
    for i in range(len(observations)):
        signal = observations[i]
        sat, band, letter = signal["sat"], signal["band"], signal["attribute"] % _LETTERS
        cycles = signal["carrier_cycles"] / signal["frequency_hz"]
        if 0 < sat < SATELLITE_COUNT and band < 10 and math.isfinite(cycles):
            if signal["flags"] & HALF_CYCLE:
                continue
            if seen[sat, band, letter] < epoch - 1 or signal["flags"] & SLIP:
                first[sat, band, letter] = epoch
            seen[sat, band, letter], arcs[i] = epoch, first[sat, band, letter]
    return arcs


@kernel
def _carrying(sat: int, observed: Records, arcs: Ints) -> Ints:
    """Give the rows of a satellite's signals that have a usable carrier."""
    rows, count = np.empty(len(observed), np.int64), 0
    for i in range(len(observed)):
        rows[count] = i
        count += observed[i]["sat"] == sat and arcs[i] > 0
    return rows[:count]


@kernel
def _best_pair(
    band: int, own: Records, own_rows: Ints, other: Records, other_rows: Ints
) -> tuple[int, int]:
    """Choose a signal of each receiver, of the same code if they share one; -1 for none."""
    best_i = best_k = best = -1
    for i in own_rows:
        for k in other_rows:
            if own[i]["band"] == band and other[k]["band"] == band:
                one, two = attribute_rank(own[i]), attribute_rank(other[k])
                score = 1000 * (one == two) + one + two
                if one >= 0 and two >= 0 and score > best:
                    best_i, best_k, best = i, k, score
    return best_i, best_k


@kernel
def _phase_m(signal: Record, out: Record) -> float:
    return signal["carrier_cycles"] * SPEED_OF_LIGHT_MPS / signal["frequency_hz"] + out["clock_m"]


@kernel
def _difference(
    rows: Records,
    own: tuple[Records, Records, Ints],
    base: tuple[Records, Records, Ints],
    age_s: float,
    distance_m: float,
) -> int:
    """Fill ``rows`` with the rover's carriers less the base's residuals, and count them."""
    count = 0
    for row in range(len(own[0])):
        out, sat = own[0][row], own[0][row]["sat"]
        if not out["corrected"]:
            continue
        place, first = 0, count
        while base[0][place]["sat"] != sat:
            place += 1
        twin = base[0][place]
        elevation_rad = twin["elevation_rad"]
        obliquity = ionosphere_obliquity(elevation_rad)
        own_rows, base_rows = _carrying(sat, own[1], own[2]), _carrying(sat, base[1], base[2])
        for band in _BANDS[sat // SYSTEM_STRIDE]:
            i, k = _best_pair(band, own[1], own_rows, base[1], base_rows)
            if i < 0 or count - first == _MOST_BANDS:
                continue
            one, two, new = own[1][i], base[1][k], rows[count]
            new["sat"], new["band"] = sat, band
            # Receivers may shift the carrier of a code, or of a geostationary orbit, off the cycle.
            kind = 2 * (sat // SYSTEM_STRIDE * 10 + out["group"] // 100) + out["geostationary"]
            new["clock"] = ((kind * 10 + band) * 256 + one["attribute"]) * 256 + two["attribute"]
            new["arc"] = (own[2][i] << 32) + base[2][k]
            new["wavelength_m"] = SPEED_OF_LIGHT_MPS / one["frequency_hz"]
            modelled_m = twin["range_m"] - twin["residual_m"]
            new["carrier_m"] = _phase_m(one, out) - (_phase_m(two, twin) - modelled_m)
            new["white_m2"] = carrier_m2(one, elevation_rad) + carrier_m2(two, elevation_rad)
            new["white_m2"] += (_AGE_RATE_MPS * obliquity * age_s) ** 2
            new["slow_sigma_m"] = obliquity * (_LEAST_SLOW_M + _IONOSPHERE_GRADIENT * distance_m)
            new["slow_factor"] = -((signals.L1_HZ / one["frequency_hz"]) ** 2)
            new["zenith_factor"] = troposphere_mapping(elevation_rad)
            count += 1
    return count
