"""An epoch's measurements and error processes under the integrity model, for the bank."""

import math

import numpy as np

from fusion.baro.height import BARO
from fusion.filter.aids.gnss import MULTIPATH_TIME_S, SLOW_TIME_S
from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.error_model import IONOSPHERE_OWN_SHARE
from fusion.gnss.ranges import CORRECTED_GROUP, USED
from fusion.integrity.bank import NO_CLOCK, SHARED, VERTICAL_DELAY, Batch, new_batch, slow_state
from fusion.numerics.arrays import Bools, Floats, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.state.layout import MOTION, POSITION

SOURCE_DTYPE = np.dtype(
    [
        ("source", np.int64),
        ("seen_ns", np.int64),
        ("slow_m2", np.float64),  # the variances of its two errors
        ("multipath_m2", np.float64),
        ("held_m2", np.float64, (2,)),  # what they have in the filters, which nears those slowly
        # What, when it changes, makes them step.
        ("group", np.int64),
        ("iode", np.int64),
        ("smoothed_s", np.float64),
        ("is_known", np.bool_),
        ("has_switched", np.bool_),  # between corrected and uncorrected
    ],
    align=True,
)
"""A satellite or the barometer, in the order of the bank's states."""

_NEW_EPHEMERIS = 0.25  # of the slow variance
_RATES = 0  # a clock of their own: no group has this number
_BARO_WHITE = 0.1  # of its sigma

Measured = tuple[Floats, Floats, Floats, Floats]
"""The Jacobian, innovation, variance and integrity variance of the main filter's GNSS rows."""


@kernel
def slot_of(sources: Records, source: int) -> int:
    """Give -1 for one that the bank does not know."""
    for slot in range(len(sources)):
        if sources[slot]["source"] == source:
            return slot
    return -1


@kernel
def _switches(source: Record, group: int) -> bool:
    return source["is_known"] and (source["group"] >= CORRECTED_GROUP) != (group >= CORRECTED_GROUP)


@kernel
def switch_back(sources: Records, ranges: Records) -> bool:
    """Tell whether most ranges return to an error, corrected or not, that they had before."""
    used = back = 0
    for row in range(len(ranges)):
        if ranges[row]["use"] == USED:
            used, slot = used + 1, slot_of(sources, ranges[row]["sat"])
            if slot >= 0 and sources[slot]["has_switched"]:
                back += _switches(sources[slot], ranges[row]["group"])
    return 2 * back > used


@kernel
def _follow(
    source: Record, slow_m2: float, multipath_m2: float, group: int, iode: int, smoothed_s: float
) -> tuple[float, float]:
    """Take a source's new model, and give the variances by which its two errors may have stepped.

    A model that widens takes effect at once. A range that gains or loses its correction has
    another slow error altogether, whose variance is given as negative. That holds once: an
    error that comes back is no new draw, and must not seem to average out.
    """
    steps_m2, held_m2 = (slow_m2, multipath_m2), source["held_m2"]
    if _switches(source, group):
        steps_m2 = source["slow_m2"] + slow_m2 if source["has_switched"] else -slow_m2, multipath_m2
        source["has_switched"] = True
    elif source["is_known"] and source["group"] == group:
        new_orbit, new_arc = source["iode"] != iode, smoothed_s < source["smoothed_s"]
        steps_m2 = (
            max(_NEW_EPHEMERIS * slow_m2 * new_orbit, slow_m2 - held_m2[0]),
            max(multipath_m2 * new_arc, multipath_m2 - held_m2[1]),
        )
    held_m2[0] = slow_m2 if steps_m2[0] < 0.0 else held_m2[0] + steps_m2[0]
    held_m2[1] += steps_m2[1]
    source["slow_m2"], source["multipath_m2"], source["is_known"] = slow_m2, multipath_m2, True
    source["group"], source["iode"], source["smoothed_s"] = group, iode, smoothed_s
    return steps_m2


@kernel
def process_variances(sources: Records, ionosphere_m2: float) -> Floats:
    """Give the steady variance of each Gauss-Markov state, and zero for the others."""
    variance = np.zeros(SHARED + 2 * len(sources))
    variance[VERTICAL_DELAY] = ionosphere_m2
    for slot in range(len(sources)):
        variance[slow_state(slot)] = sources[slot]["slow_m2"]
        variance[slow_state(slot) + 1] = sources[slot]["multipath_m2"]
    return variance


@kernel
def processes_over(sources: Records, ionosphere_m2: float, dt_s: float) -> tuple[Floats, Floats]:
    """Give every state's decay and fresh variance, and follow what the sources' states hold."""
    fresh = process_variances(sources, ionosphere_m2)
    decay = np.ones(len(fresh))
    decay[VERTICAL_DELAY] = math.exp(-dt_s / (2.0 * SLOW_TIME_S))
    for slot in range(len(sources)):
        decay[slow_state(slot)] = math.exp(-dt_s / SLOW_TIME_S)
        decay[slow_state(slot) + 1] = math.exp(-dt_s / MULTIPATH_TIME_S)
    for state in range(len(fresh)):
        fresh[state] *= 1.0 - decay[state] ** 2
    for slot in range(len(sources)):
        held_m2, own = sources[slot]["held_m2"], slow_state(slot)
        for k in range(2):
            held_m2[k] = decay[own + k] ** 2 * held_m2[k] + fresh[own + k]
    return decay, fresh


@kernel
def _by_group(ranges: Records, offered: Bools) -> Ints:
    used, count = np.empty(len(ranges), np.int64), 0
    for row in range(len(ranges)):
        if offered[row]:
            place = count
            while place > 0 and ranges[used[place - 1]]["group"] > ranges[row]["group"]:
                used[place], place = used[place - 1], place - 1
            used[place], count = row, count + 1
    return used[:count]


@kernel
def _slant(out: Record) -> float:
    return out["ionosphere_factor"] * ionosphere_obliquity(out["elevation_rad"])


@kernel
def _vertical_delay_m2(ranges: Records, used: Ints) -> float:
    """Give the variance of the delay that the highest single-band range implies, or zero."""
    variance_m2, highest_rad = 0.0, -math.inf
    for row in used:
        out = ranges[row]
        if out["ionosphere_factor"] > 0.0 and out["elevation_rad"] > highest_rad:
            highest_rad = out["elevation_rad"]
            variance_m2 = (out["ionosphere_sigma_m"] / _slant(out)) ** 2
    return variance_m2


@kernel
def _put_row(batch: Batch, place: int, measured: Measured, row: int, slot: int) -> None:
    for j in range(MOTION):
        batch.jacobian[place, j] = measured[0][row, j]
    batch.value[place], batch.variance[place] = measured[1][row], measured[2][row]
    batch.source[place], batch.clock[place] = slot, _RATES


@kernel
def bank_rows(
    ranges: Records,
    measured: Measured,
    offered: Bools,
    baro: tuple[float, float],
    sources: Records,
    ionosphere_m2: float,
    lasting_share: float,
) -> tuple[Batch, Floats, float]:
    """Rewrite the main filter's rows: the rates, each group's ranges, and the barometer.

    ``baro`` is its height less the main filter's, or NaN, and its variance. Also gives the variance
    by which each state has stepped, and the new ``ionosphere_m2``.

    Smoothing makes even a receiver's noise last, so none of it may average out as white noise does.
    ``lasting_share`` of it is taken to last as long as the slow error.
    """
    count, used, has_baro = len(ranges), _by_group(ranges, offered), math.isfinite(baro[0])
    size, place = len(used) + has_baro, 0
    for row in used:
        size += offered[count + row]
    batch, steps = new_batch(size), np.zeros(SHARED + 2 * len(sources))
    for row in used:
        if offered[count + row]:
            _put_row(batch, place, measured, count + row, slot_of(sources, ranges[row]["sat"]))
            place += 1

    vertical_m2 = _vertical_delay_m2(ranges, used)
    if vertical_m2 > 0.0:
        # The model's size changes when coefficients arrive, and the correction steps with it.
        least_m2, most_m2 = min(vertical_m2, ionosphere_m2), max(vertical_m2, ionosphere_m2)
        steps[VERTICAL_DELAY] = most_m2 if least_m2 < 0.36 * most_m2 else 0.0
        ionosphere_m2 = vertical_m2
    for row in used:
        out, slot = ranges[row], slot_of(sources, ranges[row]["sat"])
        _put_row(batch, place, measured, row, slot)
        batch.value[place], batch.clock[place] = out["residual_m"], out["group"]
        batch.jacobian[place, VERTICAL_DELAY] = slant = _slant(out) if vertical_m2 > 0.0 else 0.0
        batch.is_range[place], place = True, place + 1
        shared_m2 = (1.0 - IONOSPHERE_OWN_SHARE**2) * out["ionosphere_sigma_m"] ** 2
        multipath_m2 = (1.0 - lasting_share) * (out["multipath_m2"] + out["white_m2"])
        slow_m2 = measured[3][row] - multipath_m2
        slow_m2 -= min(shared_m2, slant**2 * vertical_m2)
        version = int(out["group"]), int(out["iode"]), out["smoothed_s"]
        own = slow_state(slot)
        steps[own], steps[own + 1] = _follow(sources[slot], slow_m2, multipath_m2, *version)

    if has_baro:
        slot = slot_of(sources, BARO)
        batch.jacobian[place, POSITION + 2], batch.value[place] = -1.0, baro[0]
        batch.source[place], batch.clock[place], batch.is_range[place] = slot, NO_CLOCK, True
        batch.variance[place] = _BARO_WHITE**2 * baro[1]
        steps[slow_state(slot)] = _follow(sources[slot], baro[1], 0.0, 0, 0, 0.0)[0]
    return batch, steps, ionosphere_m2
