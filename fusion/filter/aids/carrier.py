"""Carrier phases as measurements, with their ambiguities and what the corrections leave.

Each clock is free at every epoch. That is differencing between satellites, with no reference
satellite to lose and with each carrier still tested on its own.
"""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import column, dot, take
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.estimate import Estimate, Family
from fusion.filter.fixing import Fixed, fix_ambiguities
from fusion.filter.models import antenna_state, lag_s
from fusion.filter.updates import AddState, DropState, Effect, Retune, Rows, Updates, Widen, restart
from fusion.gnss.carriers import Carriers
from fusion.gnss.epoch import Epoch
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.numerics.arrays import Bools, Floats, Ints, Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.state.layout import MOTION, POSITION
from fusion.tuning import Tuning

_OPEN_M = 20.0  # of a new ambiguity and of a clock, beyond the position's own doubt
_GATE_SIGMA = 4.0
_UNSEEN_NS = to_ns(20.0)
_HOLD_NS, _HOLD_DOUBT = to_ns(10.0), 10.0  # multipath lasts for some ten of these
_ZENITH_PER_M = -3e-4  # the model's delay falls with height

# A key is a satellite's number and a band's digit. Band 0 is the satellite's slow error, and that
# of no satellite is the zenith delay.
_BANDS, _ZENITH = 10, 0
CARRIER_ERRORS = Family("carrier", _BANDS * SATELLITE_COUNT)

_HISTORY_DTYPE = aligned_dtype(seen_ns=np.int64, arc=np.int64, clock=np.int64, sigma_m=np.float64)


class CarrierAid(Aid[Epoch]):
    """Owns an ambiguity for each carrier, a slow error for each satellite, and a zenith delay."""

    def __init__(self, tuning: Tuning, log: EventLog) -> None:
        self.fixed: Fixed | None = None
        self._arm_b, self._log = tuning.imu_to_antenna_b, log
        self._history = np.zeros(CARRIER_ERRORS.size, _HISTORY_DTYPE)
        self._fused: tuple[Records, Floats] | None = None
        self._held = 0, 0

    @property
    def count(self) -> int:
        """How many carriers of the latest epoch were fused."""
        return len(self._fused[0]) if self._fused else 0

    def prepare(self, estimate: Estimate, epoch: Epoch) -> Updates:
        self._fused = None
        carriers, rows, _ = _in_use(epoch)
        if not len(rows):
            return
        history, keys = self._history, _keys(rows)
        if _lacks_states(keys, estimate.states(CARRIER_ERRORS), history, estimate.t_ns):
            yield from self._add_states(estimate, keys)
        table = estimate.states(CARRIER_ERRORS)
        time_s, psd = estimate.time_s.copy(), estimate.psd.copy()
        widened = _tune(carriers._replace(rows=rows), keys, table, history, time_s, psd)
        yield Retune(slice(None), time_s, psd)
        yield Widen(np.arange(len(widened)), widened)
        fresh = _new_arcs(rows, keys, history)
        if fresh.any():
            # Each new ambiguity starts where it fits.
            measured = self._rows(estimate, epoch, ~fresh)
            for state, miss_m in zip(table[keys[fresh]], measured.innovation[fresh], strict=True):
                yield restart(state, measured.free_sigma, value=estimate.x[state] + miss_m)

    def linearise(self, estimate: Estimate, epoch: Epoch) -> Rows | None:
        count = len(_in_use(epoch)[1])
        return self._rows(estimate, epoch, np.ones(count, np.bool_)) if count else None

    def conclude(
        self, estimate: Estimate, epoch: Epoch, rows: Rows | None, effect: Effect
    ) -> tuple[()]:
        if effect.fused is not None:
            # What fails the gate has slipped unseen: its arc ends here.
            carriers = _in_use(epoch)[1]
            slipped = _keys(carriers)[~effect.fused]
            self._history["arc"][slipped] = 0
            self._log.counters["carriers_rejected"] += len(slipped)
            self._fused = carriers[effect.fused], self._antenna_jacobian(estimate, epoch)
        return ()

    def fix_integers(self, estimate: Estimate) -> Fixed | None:
        """Set and give ``fixed`` from the carriers that were just fused."""
        if self._fused and self._fused[0]["wavelength_m"].any():
            rows, antenna_jacobian = self._fused
            states = estimate.states(CARRIER_ERRORS)[_keys(rows)]
            self.fixed = fix_ambiguities(estimate, rows, states, antenna_jacobian)
        return self.fixed

    def hold(self, estimate: Estimate) -> Updates:
        """Let a smoother, which gives no levels, carry the integers to the rows around them."""
        if (fixed := self.fixed) is None:
            return
        count = len(fixed.integers)
        if estimate.t_ns - self._held[0] < _HOLD_NS and count <= self._held[1]:
            return
        self._held = estimate.t_ns, count
        whiten = np.linalg.inv(np.linalg.cholesky(_HOLD_DOUBT * fixed.multipath))
        jacobian = np.zeros((count, len(estimate.x)))
        jacobian[:, fixed.states] = whiten @ fixed.cycles_per_m
        innovation = whiten @ (fixed.integers - fixed.cycles_per_m @ estimate.x[fixed.states])
        yield Rows(jacobian, innovation, np.ones(count), np.ones(count, np.bool_), math.inf)

    def _antenna_jacobian(self, estimate: Estimate, epoch: Epoch) -> Floats:
        late_s = lag_s(estimate, epoch.t_ns)
        return antenna_state(estimate.motion, estimate.inertial, self._arm_b, late_s)[2]

    def _rows(self, estimate: Estimate, epoch: Epoch, settled: Bools) -> Rows:
        _, rows, place = _in_use(epoch)
        table, by_motion = estimate.states(CARRIER_ERRORS), self._antenna_jacobian(estimate, epoch)
        arrays = _carrier_rows(rows, epoch.ranges, place, settled, table, estimate.x, by_motion)
        open_m = _OPEN_M + 3.0 * estimate.sigma(POSITION)
        return Rows(*arrays, np.ones(len(rows), np.bool_), _GATE_SIGMA, free_sigma=open_m)

    def _add_states(self, estimate: Estimate, keys: Ints) -> Updates:
        unseen = self._history["seen_ns"] < estimate.t_ns - _UNSEEN_NS
        for key in np.flatnonzero((estimate.states(CARRIER_ERRORS) > 0) & unseen).tolist():
            self._history[key] = 0
            yield DropState(CARRIER_ERRORS, key)
        for key in (_ZENITH, *(keys - keys % _BANDS).tolist(), *keys.tolist()):
            if not estimate.states(CARRIER_ERRORS)[key]:
                yield AddState(CARRIER_ERRORS, key)


def _in_use(epoch: Epoch) -> tuple[Carriers, Records, Ints]:
    """Also give the carriers whose corrected range is in use, and the row of each one's range."""
    assert epoch.carriers is not None
    return epoch.carriers, *_placed(epoch.carriers.rows, epoch.ranges)


@kernel
def _placed(carriers: Records, ranges: Records) -> tuple[Records, Ints]:
    rows, place, count = np.empty_like(carriers), np.empty(len(carriers), np.int64), 0
    for i in range(len(carriers)):
        for row in range(len(ranges)):
            out = ranges[row]
            if out["sat"] == carriers[i]["sat"] and out["use"] == USED and out["corrected"]:
                rows[count], place[count] = carriers[i], row
                count += 1
                break
    return rows[:count], place[:count]


@kernel
def _key(carrier: Record) -> int:
    return _BANDS * carrier["sat"] + int(carrier["band"] % _BANDS)


@kernel
def _keys(rows: Records) -> Ints:
    keys = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        keys[i] = _key(rows[i])
    return keys


@kernel
def _lacks_states(keys: Ints, table: Ints, history: Records, t_ns: int) -> bool:
    """Also note that they were seen."""
    lacking = False
    history[_ZENITH]["seen_ns"] = t_ns
    for key in keys:
        history[key]["seen_ns"] = history[key - key % _BANDS]["seen_ns"] = t_ns
        lacking = lacking or table[key] == 0
    return lacking


@kernel
def _tune(
    carriers: Carriers, keys: Ints, table: Ints, history: Records, time_s: Floats, psd: Floats
) -> Floats:
    """Fit the error processes to this epoch; give what a model that widens adds to each state."""
    widened = np.zeros(len(psd))
    for i in range(len(keys) + 1):
        key, sigma_m, lasts_s = _ZENITH, carriers.zenith_sigma_m, carriers.zenith_time_s
        if i < len(keys):
            psd[table[keys[i]]] = carriers.ambiguity_psd
            key, lasts_s = keys[i] - keys[i] % _BANDS, carriers.slow_time_s
            sigma_m = carriers.rows[i]["slow_sigma_m"]
        state = table[key]
        time_s[state], psd[state] = lasts_s, 2.0 * sigma_m**2 / lasts_s
        widened[state] += max(sigma_m**2 - history[key]["sigma_m"] ** 2, 0.0)
        history[key]["sigma_m"] = sigma_m
    return widened


@kernel
def _new_arcs(rows: Records, keys: Ints, history: Records) -> Bools:
    fresh = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        new, own = rows[i], history[keys[i]]
        fresh[i] = own["arc"] != new["arc"] or own["clock"] != new["clock"]
        own["arc"], own["clock"] = new["arc"], new["clock"]
    return fresh


@kernel
def _number_clocks(rows: Records) -> tuple[Ints, int]:
    clocks, count = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        clocks[i] = count
        for earlier in range(i):
            if rows[earlier]["clock"] == rows[i]["clock"]:
                clocks[i] = clocks[earlier]
        count += clocks[i] == count
    return clocks, count


@kernel
def _carrier_rows(
    rows: Records,
    ranges: Records,
    place: Ints,
    settled: Bools,
    table: Ints,
    x: Floats,
    antenna_jacobian: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Give Jacobian, innovations and variances, with the clocks' columns after the states'.

    Each clock starts from the median of its ``settled`` carriers.
    """
    count, (clocks, clock_count) = len(rows), _number_clocks(rows)
    jacobian, zenith = np.zeros((count, len(x) + clock_count)), table[_ZENITH]
    innovation, variance, scratch = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        new, out = rows[i], ranges[place[i]]
        own, slow = table[_key(new)], table[_BANDS * new["sat"]]
        north, east, down = take(out["toward_n"], 0)
        gradient_n = north, east, down + _ZENITH_PER_M * new["zenith_factor"]
        for j in range(MOTION):
            jacobian[i, j] = -dot(gradient_n, column(antenna_jacobian, 0, j))
        jacobian[i, own] = jacobian[i, len(x) + clocks[i]] = 1.0
        jacobian[i, slow], jacobian[i, zenith] = new["slow_factor"], new["zenith_factor"]
        errors_m = new["slow_factor"] * x[slow] + new["zenith_factor"] * x[zenith]
        modelled_m = out["range_m"] - out["residual_m"] + errors_m + x[own]
        innovation[i], variance[i] = new["carrier_m"] - modelled_m, new["white_m2"]
    for clock in range(clock_count):
        for i in range(count):
            scratch[i] = innovation[i] if clocks[i] == clock and settled[i] else math.nan
        clock_m = median(scratch)
        for i in range(count):
            if clocks[i] == clock and not math.isnan(clock_m):
                innovation[i] -= clock_m
    return jacobian, innovation, variance
