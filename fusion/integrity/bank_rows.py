"""An epoch's measurements and error processes under the integrity model, for the bank."""

import math
from typing import NamedTuple

import numpy as np

from fusion.baro.height import BARO
from fusion.filter.aids.gnss import MULTIPATH_TIME_S, SLOW_TIME_S
from fusion.filter.estimate import Rows
from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.error_model import IONOSPHERE_OWN_SHARE
from fusion.gnss.ranges import CORRECTED_GROUP, USED
from fusion.integrity.bank import NO_CLOCK, SHARED, VERTICAL_DELAY, Batch
from fusion.numerics.arrays import Floats, Records
from fusion.state.layout import MOTION, POSITION

_NEW_EPHEMERIS = 0.25  # of the slow variance
_RATES = 0  # a clock of their own: no group has this number
_BARO_WHITE = 0.1  # of its sigma


class BaroResidual(NamedTuple):
    """The barometer's height less the main filter's."""

    residual_m: float
    integrity_m2: float


class Version(NamedTuple):
    """What, when it changes, makes a range's error step."""

    group: int = 0
    iode: int = 0
    smoothed_s: float = 0.0


class Processes:
    """The variances of the ionosphere's error, and of each source's slow error and multipath."""

    def __init__(self) -> None:
        self.ionosphere_m2 = 0.0
        self._variances: dict[int, tuple[float, float]] = {}
        self._versions: dict[int, Version] = {}
        self._switched: set[int] = set()

    def switch_back(self, ranges: Records) -> bool:
        """Tell whether most ranges return to an error, corrected or not, that they had before."""
        if not self._switched:
            return False
        used = ranges[ranges["use"] == USED]
        pairs = zip(used["sat"].tolist(), used["group"].tolist(), strict=True)
        back = sum(sat in self._switched and self._switches(sat, group) for sat, group in pairs)
        return 2 * back > len(used)

    def set(
        self, source: int, slow_m2: float, multipath_m2: float, version: Version
    ) -> tuple[float, float]:
        """Give the variances by which the two errors may just have stepped.

        A model that widens takes effect at once. A range that gains or loses its correction has
        another slow error altogether, whose variance is given as negative. That holds once: an
        error that comes back is no new draw, and must not seem to average out.
        """
        switches = self._switches(source, version.group)
        before, old = self._versions.get(source), self._variances.get(source, (0.0, 0.0))
        self._versions[source], self._variances[source] = version, (slow_m2, multipath_m2)
        if switches and source in self._switched:
            return old[0] + slow_m2, multipath_m2
        if switches:
            self._switched.add(source)
            return -slow_m2, multipath_m2
        if before is None or before.group != version.group:
            return slow_m2, multipath_m2
        new_orbit, new_arc = before.iode != version.iode, version.smoothed_s < before.smoothed_s
        slow_step_m2 = max(_NEW_EPHEMERIS * slow_m2 * new_orbit, slow_m2 - old[0])
        return slow_step_m2, max(multipath_m2 * new_arc, multipath_m2 - old[1])

    def forget(self, source: int) -> None:
        del self._variances[source], self._versions[source]
        self._switched.discard(source)

    def variances(self, sources: list[int]) -> Floats:
        own = (variance for source in sources for variance in self._variances.get(source, (0, 0)))
        return np.array([self.ionosphere_m2, *own])

    def over(self, dt_s: float, sources: list[int]) -> tuple[Floats, Floats]:
        """Give every state's decay and fresh variance."""
        decay, fresh = np.ones(SHARED + 2 * len(sources)), np.zeros(SHARED + 2 * len(sources))
        decay[VERTICAL_DELAY] = math.exp(-dt_s / (2.0 * SLOW_TIME_S))
        decay[SHARED::2] = math.exp(-dt_s / SLOW_TIME_S)
        decay[SHARED + 1 :: 2] = math.exp(-dt_s / MULTIPATH_TIME_S)
        fresh[VERTICAL_DELAY:] = self.variances(sources) * (1.0 - decay[VERTICAL_DELAY:] ** 2)
        return decay, fresh

    def _switches(self, source: int, group: int) -> bool:
        before = self._versions.get(source)
        return bool(before and (before.group >= CORRECTED_GROUP) != (group >= CORRECTED_GROUP))


def bank_rows(
    ranges: Records, rows: Rows, baro: BaroResidual | None, sources: list[int], processes: Processes
) -> tuple[Batch, Floats]:
    """Rewrite the main filter's rows; also give the variance by which each state has stepped."""
    count = len(ranges)
    used = np.flatnonzero(rows.kept[:count])
    used = used[np.argsort(ranges["group"][used], kind="stable")]
    rated = used[rows.kept[count + used]]
    order, own = np.concatenate([count + rated, used]), ranges[used]
    slot_of = {source: slot for slot, source in enumerate(sources)}
    size, first = len(order) + (baro is not None), len(rated)

    batch = Batch(
        np.zeros((size, SHARED)),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size, np.int64),
        np.arange(size) >= first,
        np.full(size, _RATES),
    )
    gnss, of_ranges = slice(len(order)), slice(first, len(order))
    batch.jacobian[gnss, :MOTION] = rows.jacobian[order, :MOTION]
    batch.value[gnss], batch.variance[gnss] = rows.innovation[order], rows.variance[order]
    batch.source[gnss] = [slot_of[sat] for sat in ranges["sat"][order % count].tolist()]
    batch.value[of_ranges], batch.clock[of_ranges] = own["residual_m"], own["group"]

    ionosphere_m2 = own["ionosphere_sigma_m"] ** 2
    slow_m2 = own["integrity_m2"] - own["multipath_m2"] - own["white_m2"]
    steps = np.zeros(SHARED + 2 * len(sources))
    if ionosphere_m2.any():
        obliquity = [ionosphere_obliquity(angle) for angle in own["elevation_rad"].tolist()]
        batch.jacobian[of_ranges, VERTICAL_DELAY] = slant = own["ionosphere_factor"] * obliquity
        top = np.argmax(np.where(slant > 0.0, own["elevation_rad"], -math.inf))
        vertical_m2 = float(ionosphere_m2[top] / slant[top] ** 2)
        # The model's size changes when coefficients arrive, and the correction steps with it.
        least_m2, most_m2 = sorted((vertical_m2, processes.ionosphere_m2))
        steps[VERTICAL_DELAY] = most_m2 if least_m2 < 0.36 * most_m2 else 0.0
        processes.ionosphere_m2 = vertical_m2
        shared_m2 = (1.0 - IONOSPHERE_OWN_SHARE**2) * ionosphere_m2
        slow_m2 -= np.minimum(shared_m2, slant**2 * vertical_m2)
    fields = own["sat"], slow_m2, own["multipath_m2"], *(own[name] for name in Version._fields)
    for sat, slow, multipath, *version in zip(*(each.tolist() for each in fields), strict=True):
        state = SHARED + 2 * slot_of[sat]
        steps[state : state + 2] = processes.set(sat, slow, multipath, Version(*version))
    if baro is not None:
        batch.jacobian[-1, POSITION + 2], batch.value[-1] = -1.0, baro.residual_m
        batch.source[-1], batch.clock[-1] = slot_of[BARO], NO_CLOCK
        batch.variance[-1] = _BARO_WHITE**2 * baro.integrity_m2
        steps[SHARED + 2 * slot_of[BARO]] = processes.set(BARO, baro.integrity_m2, 0.0, Version())[
            0
        ]
    return batch, steps
