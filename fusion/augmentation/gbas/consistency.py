"""Several receivers' corrections made one, with B-values (Guilbert 2016, section 3.2.3.3).

Arrays are by receiver and satellite, and ``used`` says which channels count.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.numerics.statistics import median

_FEWEST_COMMON = 3
_UNSETTLED = 1.5  # times the sigma of the satellite's settled channels


class Combined(NamedTuple):
    """By satellite; NaN where it has no correction."""

    prc_m: Floats
    rrc_mps: Floats
    sigma_m: Floats
    b_m: Floats
    """By receiver and satellite."""
    used: Bools


def by_system(values: NDArray[Any]) -> list[NDArray[Any]]:
    """Give a view of each system's part of an array by satellite."""
    return [values[first : first + SYSTEM_STRIDE] for first in range(0, len(values), SYSTEM_STRIDE)]


def from_median_m(prc_m: Floats) -> Floats:
    """Give the size of one system's corrections. One gross fault would drag a mean along."""
    known_m = prc_m[np.isfinite(prc_m)]
    return np.asarray(abs(prc_m - median(known_m))) if known_m.size else prc_m


def settled(channels: Records, used: Bools, fewest: int) -> Bools:
    """Leave out a filter that has restarted, where enough others have not."""
    sigma_m = np.where(used, channels["sigma_m"], np.inf)
    return np.asarray(used & (sigma_m <= _UNSETTLED * np.sort(sigma_m, axis=0)[fewest - 1]))


def combine(channels: Records, used: Bools, fewest: int, shared_m: float) -> Combined:
    """Average the satellites that ``fewest`` receivers have, once each one's clock is out.

    A receiver delays each system differently, so each has its own clock.
    """
    used = used & (used.sum(axis=0) >= fewest)
    prc_m, rate_mps = channels["prc_m"].copy(), channels["rate_mps"].copy()
    for first in range(0, used.shape[1], SYSTEM_STRIDE):
        system = np.s_[:, first : first + SYSTEM_STRIDE]
        used[system] = _with_a_common_set(used[system], fewest)
        for values in (prc_m, rate_mps):
            values[system] -= _clocks(values[system], channels["sigma_m"][system], used[system])
    count = used.sum(axis=0)
    mean_m = _mean(prc_m, used)
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma_m = np.sqrt(_mean(channels["sigma_m"] ** 2, used) / count + shared_m**2)
        # The mean less that of the others.
        b_m = np.where(used & (count > 1), (prc_m - mean_m) / (count - 1), np.nan)
    rrc_mps = np.nan_to_num(_mean(rate_mps, used & np.isfinite(rate_mps)))
    return Combined(mean_m, rrc_mps, sigma_m, b_m, used)


def b_ratios(combined: Combined, k_b: float) -> Floats:
    """Give each B-value over its threshold; 0 where there is none."""
    others = np.maximum(combined.used.sum(axis=0) - 1, 0)
    return np.nan_to_num(abs(combined.b_m) * np.sqrt(others) / (k_b * combined.sigma_m))


def apart_m(channels: Records, combined: Combined) -> Floats:
    """Give how far each channel lies from the broadcast, whether it counts in that or not."""
    errors_m = channels["prc_m"] - combined.prc_m
    for receiver_m in errors_m:
        for system_m in by_system(receiver_m):
            system_m -= median(system_m.copy())
    return np.asarray(errors_m)


def _mean(values: Floats, used: Bools) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(used, values, 0.0).sum(axis=0) / used.sum(axis=0))


def _with_a_common_set(used: Bools, fewest: int) -> Bools:
    """Drop the receivers that see so little that they would leave the rest no common set."""
    used = used.copy()
    while (active := np.flatnonzero(used.any(axis=1))).size:
        common = used[active].all(axis=0).sum()
        if common >= min(_FEWEST_COMMON, used.any(axis=0).sum()):
            break
        used[active[used[active].sum(axis=1).argmin()]] = False
        used &= used.sum(axis=0) >= fewest
    return used


def _clocks(values: Floats, sigma_m: Floats, used: Bools) -> Floats:
    """Give each receiver's weighted mean over the satellites that all of them have."""
    active = used.any(axis=1)
    common = (used & np.isfinite(values))[active].all(axis=0)
    if not (active.any() and common.any()):
        return np.full((len(values), 1), np.nan)
    weights = sigma_m[active][:, common].max(axis=0) ** -2.0
    return np.asarray(values[:, common] @ weights / weights.sum())[:, None]
