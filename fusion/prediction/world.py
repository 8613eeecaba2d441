"""Availability at many sites over a span of time, on all cores."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fusion.numerics.arrays import Floats, Ints, Records, aligned_dtype
from fusion.prediction.batch import batch_levels, window_ns
from fusion.prediction.constellation import Constellation, lines_of_sight_n
from fusion.prediction.levels import FIGURES, LEVEL_DTYPE, LevelPredictor

SITE_DTYPE = aligned_dtype(
    availability_percent=np.float64,
    **dict.fromkeys(FIGURES, np.float64),  # not exceeded for the given share of the time
    satellites_mean=np.float64,
    satellites_least=np.int64,
)

_BLOCK = 512  # times whose lines of sight are held at once
_SITES_AHEAD = 64  # for each worker: what is queued at once
_ROUND_OFF = 1e-9


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def bytes_needed(
    constellation: Constellation, predictor: LevelPredictor, sites: int, times: int
) -> int:
    """Estimate the most memory that ``survey`` holds, with its arguments."""
    states = 7 * 8 * len(_epochs_ns(predictor)) * len(constellation.sats)
    per_time = states + cores() * 3 * LEVEL_DTYPE.itemsize
    return times * per_time + sites * (SITE_DTYPE.itemsize + 3 * 8)


def survey(
    constellation: Constellation,
    predictor: LevelPredictor,
    llh: Floats,
    t_ns: Ints,
    percent: float = 99.5,
    progress: Callable[[int], None] | None = None,
    workers: int | None = None,
) -> Records:
    """Give a ``SITE_DTYPE`` row for each site of ``llh``, (sites, 3), under an open sky.

    The figures are those not exceeded ``percent`` of the time. ``progress`` is told how many sites
    are done, in the caller's thread. The result does not depend on ``workers``.
    """
    epochs_ns = np.asarray(t_ns, np.int64)[:, np.newaxis] + _epochs_ns(predictor)
    pos_e = constellation.states_e(epochs_ns.ravel())[0]
    pos_e = pos_e.reshape(*epochs_ns.shape, len(constellation.sats), 3)
    rank = max(math.ceil(len(t_ns) * percent / 100.0 - _ROUND_OFF), 1) - 1
    sites, workers = np.zeros(len(llh), SITE_DTYPE), workers or cores()

    def summarise(site: int) -> None:
        place = np.array(llh[site : site + 1], np.float64)
        blocks = [
            _levels_at(place, pos_e[first : first + _BLOCK], constellation.sats, predictor)
            for first in range(0, len(pos_e), _BLOCK)
        ]
        levels = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        sites[site] = (
            100.0 * np.count_nonzero(levels["available"]) / len(levels),
            *(np.partition(levels[name], rank)[rank] for name in FIGURES),
            levels["satellites"].sum() / len(levels),
            levels["satellites"].min(),
        )

    # Threads will do, since the kernels release the interpreter's lock.
    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, len(llh), _SITES_AHEAD * workers):
            queued = range(first, min(first + _SITES_AHEAD * workers, len(llh)))
            for site, _ in zip(queued, pool.map(summarise, queued), strict=True):
                if progress:
                    progress(site + 1)
    return sites


def coverage_percent(lat_rad: Floats, availability_percent: Floats, percent: float = 99.5) -> float:
    """Give the share of a regular grid's area whose availability reaches ``percent``."""
    covered = availability_percent >= percent - _ROUND_OFF
    return 100.0 * float(np.average(covered, weights=np.cos(lat_rad)))


def _epochs_ns(predictor: LevelPredictor) -> Ints:
    return window_ns(predictor) if predictor.tuning.method == "batch" else np.zeros(1, np.int64)


def _levels_at(place: Floats, pos_e: Floats, sats: Ints, predictor: LevelPredictor) -> Records:
    times, epochs = pos_e.shape[:2]
    toward_n = lines_of_sight_n(place, pos_e.reshape(times * epochs, len(sats), 3))
    usable = toward_n[..., 2] <= -math.sin(predictor.mask_rad)
    if epochs == 1:
        return predictor.levels_toward(sats, toward_n, usable)
    windows_n = toward_n.reshape(pos_e.shape)
    return batch_levels(predictor, sats, windows_n, usable.reshape(pos_e.shape[:3]))
