"""Carrier phases as measurements, with their ambiguities and what the corrections leave.

Each clock is free at every epoch. That is differencing between satellites, with no reference
satellite to lose and with each carrier still tested on its own.
"""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import column, dot, take
from fusion.events import EventLog
from fusion.filter.estimate import Estimate, Rows
from fusion.filter.fixing import Fixed, fix_ambiguities
from fusion.gnss.carriers import Carriers
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.state.layout import MOTION, POSITION

_OPEN_M = 20.0  # of a new ambiguity and of a clock, beyond the position's own doubt
_GATE_SIGMA = 4.0
_UNSEEN_NS = to_ns(20.0)
_HOLD_NS, _HOLD_DOUBT = to_ns(10.0), 10.0  # multipath lasts for some ten of these
_ZENITH_PER_M = -3e-4  # the model's delay falls with height
_SLOW, _ZENITH = 0, (0, 0)  # slots: band 0 of a satellite, and of no satellite

_SLOT_DTYPE = np.dtype(
    [(name, np.int64) for name in ("state", "seen_ns", "arc", "clock")] + [("sigma_m", np.float64)]
)


class CarrierAid:
    """Owns an ambiguity for each carrier, a slow error for each satellite, and a zenith delay."""

    def __init__(self, estimate: Estimate, log: EventLog) -> None:
        self.fixed: Fixed | None = None
        self._estimate, self._log = estimate, log
        self._slots = np.zeros((SATELLITE_COUNT, 10), _SLOT_DTYPE)
        self._held = 0, 0
        estimate.indices.append(self._slots["state"])

    def fuse(self, carriers: Carriers, ranges: Records, antenna_jacobian: Floats) -> int:
        """Update with ranges observed from the estimate's antenna; count the carriers used."""
        estimate, slots = self._estimate, self._slots
        self.fixed = None
        place = _places(carriers.rows, ranges)
        rows, place = carriers.rows[place >= 0], place[place >= 0]
        if not len(rows):
            return 0
        if _lacks_states(rows, slots, estimate.t_ns):
            self._add_states(rows)
        self._tune(carriers, rows)
        clocks = np.unique(rows["clock"], return_inverse=True)[1]
        open_m = _OPEN_M + 3.0 * estimate.sigma(POSITION)
        jacobian, innovation, variance, fresh = _carrier_rows(
            rows, ranges, place, clocks, slots, estimate.x, antenna_jacobian
        )
        states = slots["state"][rows["sat"], rows["band"]]
        for state in states[fresh].tolist():
            estimate.restart(state, open_m)
        measured = Rows(jacobian, innovation, variance, np.ones(len(rows), np.bool_))
        estimate.fuse(measured, _GATE_SIGMA, open_m)

        # What fails the gate has slipped unseen: its arc ends here.
        slipped, kept = rows[~measured.kept], measured.kept
        slots["arc"][slipped["sat"], slipped["band"]] = 0
        self._log.counters["carriers_rejected"] += len(slipped)
        if rows["wavelength_m"].any():
            self.fixed = fix_ambiguities(estimate, rows[kept], states[kept], antenna_jacobian)
        if self.fixed and estimate.smoother:
            self._hold(self.fixed)
        return len(rows) - len(slipped)

    def _hold(self, fixed: Fixed) -> None:
        """Let a smoother, which gives no levels, carry the integers to the rows around them."""
        estimate, count = self._estimate, len(fixed.integers)
        if estimate.t_ns - self._held[0] < _HOLD_NS and count <= self._held[1]:
            return
        self._held = estimate.t_ns, count
        whiten = np.linalg.inv(np.linalg.cholesky(_HOLD_DOUBT * fixed.multipath))
        jacobian = np.zeros((count, len(estimate.x)))
        jacobian[:, fixed.states] = whiten @ fixed.cycles_per_m
        innovation = whiten @ (fixed.integers - fixed.cycles_per_m @ estimate.x[fixed.states])
        rows = Rows(jacobian, innovation, np.ones(count), np.ones(count, np.bool_))
        estimate.fuse(rows, math.inf)

    def _add_states(self, rows: Records) -> None:
        estimate, slots = self._estimate, self._slots
        unseen = (slots["state"] > 0) & (slots["seen_ns"] < estimate.t_ns - _UNSEEN_NS)
        for key in map(tuple, np.argwhere(unseen)):
            state, slots[key] = int(slots[key]["state"]), 0
            estimate.remove(state)
        sats = rows["sat"].tolist()
        own = zip(sats, rows["band"].tolist(), strict=True)
        for key in (_ZENITH, *((sat, _SLOW) for sat in sats), *own):
            if not slots[key]["state"]:
                slots[key]["state"] = estimate.append(0.0, 0.0)

    def _tune(self, carriers: Carriers, rows: Records) -> None:
        """Fit the error processes to this epoch. A model that widens takes effect at once."""
        estimate, slots = self._estimate, self._slots
        estimate.psd[slots["state"][rows["sat"], rows["band"]]] = carriers.ambiguity_psd
        owners = np.append(rows["sat"], _ZENITH[0])
        sigma_m = np.append(rows["slow_sigma_m"], carriers.zenith_sigma_m)
        states, before_m = slots["state"][owners, _SLOW], slots["sigma_m"][owners, _SLOW]
        estimate.time_s[states] = carriers.slow_time_s
        estimate.time_s[states[-1]] = carriers.zenith_time_s
        estimate.psd[states] = 2.0 * sigma_m**2 / estimate.time_s[states]
        estimate.cov[states, states] += np.maximum(sigma_m**2 - before_m**2, 0.0)
        slots["sigma_m"][owners, _SLOW] = sigma_m


@kernel
def _places(rows: Records, ranges: Records) -> Ints:
    """Give the row of each carrier's range, or -1 if that is out of use."""
    place = np.full(len(rows), -1)
    for i in range(len(rows)):
        for row in range(len(ranges)):
            out = ranges[row]
            if out["sat"] == rows[i]["sat"] and out["use"] == USED and out["corrected"]:
                place[i] = row
    return place


@kernel
def _lacks_states(rows: Records, slots: Records, t_ns: int) -> bool:
    """Also note that they were seen."""
    lacking = False
    slots[_ZENITH]["seen_ns"] = t_ns
    for i in range(len(rows)):
        own, slow = slots[rows[i]["sat"], rows[i]["band"]], slots[rows[i]["sat"], _SLOW]
        own["seen_ns"] = slow["seen_ns"] = t_ns
        lacking = lacking or own["state"] == 0
    return lacking


@kernel
def _carrier_rows(
    rows: Records,
    ranges: Records,
    place: Ints,
    clocks: Ints,
    slots: Records,
    x: Floats,
    antenna_jacobian: Floats,
) -> tuple[Floats, Floats, Floats, Bools]:
    """Give Jacobian, innovations and variances, with the clocks' columns after the states'.

    Also tell which ambiguities are new. Each of those is set in ``x`` so that it fits.
    """
    count, clock_count = len(rows), clocks.max() + 1
    jacobian, fresh = np.zeros((count, len(x) + clock_count)), np.empty(count, np.bool_)
    innovation, variance, scratch = np.empty(count), np.empty(count), np.empty(count)
    zenith = slots[_ZENITH]["state"]
    for i in range(count):
        new, out = rows[i], ranges[place[i]]
        own, slow = slots[new["sat"], new["band"]], slots[new["sat"], _SLOW]["state"]
        north, east, down = take(out["toward_n"], 0)
        gradient_n = north, east, down + _ZENITH_PER_M * new["zenith_factor"]
        for j in range(MOTION):
            jacobian[i, j] = -dot(gradient_n, column(antenna_jacobian, 0, j))
        jacobian[i, own["state"]] = jacobian[i, len(x) + clocks[i]] = 1.0
        jacobian[i, slow], jacobian[i, zenith] = new["slow_factor"], new["zenith_factor"]
        errors_m = new["slow_factor"] * x[slow] + new["zenith_factor"] * x[zenith]
        modelled_m = out["range_m"] - out["residual_m"] + errors_m + x[own["state"]]
        innovation[i], variance[i] = new["carrier_m"] - modelled_m, new["white_m2"]
        fresh[i] = own["arc"] != new["arc"] or own["clock"] != new["clock"]
        own["arc"], own["clock"] = new["arc"], new["clock"]
    for clock in range(clock_count):
        for i in range(count):
            scratch[i] = innovation[i] if clocks[i] == clock and not fresh[i] else math.nan
        clock_m = median(scratch)
        for i in range(count):
            if clocks[i] == clock:
                innovation[i] -= 0.0 if math.isnan(clock_m) else clock_m
                if fresh[i]:
                    x[slots[rows[i]["sat"], rows[i]["band"]]["state"]] += innovation[i]
                    innovation[i] = 0.0
    return jacobian, innovation, variance, fresh
