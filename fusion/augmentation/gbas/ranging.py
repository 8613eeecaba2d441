"""Smoothed ranges of one measurement type, formed alike on the ground and in the air."""

from collections.abc import Sequence

import numpy as np

from fusion.augmentation.gbas.messages import MeasurementType
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.ranges import RANGE_DTYPE, USED, locate_satellites, select_ranges, selection
from fusion.gnss.smoothing import Smoother
from fusion.measurements import GnssEpoch
from fusion.numerics.arrays import Records, copied
from fusion.numerics.compiled import kernel


class Ranging:
    """L1 and E1, alone or with L5 and E5a. A satellite that lacks a band is not used."""

    def __init__(
        self,
        ephemerides: EphemerisStore,
        kind: MeasurementType,
        smoothing_s: float,
        systems: Sequence[str] = ("gps", "galileo"),
        min_cn0_dbhz: float = 20.0,
    ) -> None:
        self._ephemerides, self._kind = ephemerides, kind
        self._smoother = Smoother(smoothing_s)
        self._rules = selection(tuple(systems), False, min_cn0_dbhz)
        self._rules.choices[:] = 0
        self._rules.choices[:, 0] = 1, (0 if kind is MeasurementType.SINGLE else 5)

    def ranges(self, epoch: GnssEpoch) -> Records:
        """Give ``RANGE_DTYPE`` rows as ``FrontEnd.ranges`` does. Call it once an epoch."""
        observations, t_ns = np.ascontiguousarray(epoch.observations), int(epoch.t_receiver_ns)
        table, use = self._ephemerides.current(t_ns)
        ranges = np.zeros(len(observations), RANGE_DTYPE)
        ranges = ranges[: select_ranges(observations, table, use, self._rules, ranges)]
        if self._kind is MeasurementType.DIVERGENCE_FREE:
            observations = copied(observations)
            _make_divergence_free(ranges, observations)
            self._smoother.smooth(ranges, observations, t_ns)
            _make_single(ranges)
        else:
            self._smoother.smooth(ranges, observations, t_ns)
        locate_satellites(ranges, table, t_ns)
        return ranges


@kernel
def _make_divergence_free(ranges: Records, observations: Records) -> None:
    """Twice the ionosphere-free weight gives the carrier the code's delay; the code stays L1's."""
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] == USED:
            first, second = observations[out["signal"][0]], observations[out["signal"][1]]
            second["pseudorange_m"] = first["pseudorange_m"]
            out["second_weight"] *= 2.0


@kernel
def _make_single(ranges: Records) -> None:
    """The smoothed range has the group delay, the ionosphere and the noise of L1."""
    for row in range(len(ranges)):
        out = ranges[row]
        out["second_weight"], out["ionosphere_factor"] = 0.0, 1.0
        out["band"][1] = 0
