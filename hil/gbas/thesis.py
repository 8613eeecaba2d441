"""The availabilities of Guilbert (2016, tables 34 and 35), recomputed with its stated settings."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.availability import Case, Place, Protection, levels_over_m
from fusion.augmentation.gbas.bias_bounds import WALL_GRADIENT_SIGMAS, BiasBound
from fusion.earth.time import DAY_S, to_ns
from fusion.gnss.nominal import REFERENCE_NS
from fusion.prediction.constellation import Constellation
from hil.gbas.airport import CHUNK

_VAL_M = 10.0
# Its table 28, which puts Anchorage three degrees north of the airport.
_SITES = {
    "Seattle": (47.4498889, -122.311778, 132.0),
    "Miami": (25.79325, -80.290556, 2.44),
    "Anchorage": (64.174361, -149.996361, 46.33),
    "Latitude 0": (0.0, -122.311778, 20.0),
}
_SKIES = {"GPS": (("gps24",), 1), "GPS+Galileo": (("gps24", "galileo24"), 10)}  # with their days
_CASES = (
    "single, inflation",
    "single, curve",
    *(f"iono-free {s} s, curve" for s in (100, 300, 1000)),
)
_PUBLISHED_PERCENT = {
    ("GPS", "Seattle"): (99.2, 100, 85.5, 88.8, 100),
    ("GPS", "Miami"): (95.3, 99.4, 74.9, 99.4, 100),
    ("GPS", "Anchorage"): (96.1, 96.6, 54.4, 97.2, 100),
    ("GPS", "Latitude 0"): (100, 100, 66, 100, 100),
    ("GPS+Galileo", "Seattle"): (99.9, 100, 99.6, 100, 100),
    ("GPS+Galileo", "Miami"): (99.8, 100, 98.1, 100, 100),
    ("GPS+Galileo", "Anchorage"): (100, 100, 95.6, 99.99, 100),
    ("GPS+Galileo", "Latitude 0"): (100, 100, 98.8, 100, 100),
}
RUNS = len(_PUBLISHED_PERCENT)


class Row(NamedTuple):
    systems: str
    site: str
    case: str
    mean_vpl_m: float
    percent: float
    thesis_percent: float


def recompute(step_s: float, dsigma_m: float, advance: Callable[[], None]) -> Iterator[Row]:
    """As in the thesis, only the fault-free vertical level counts."""
    protection = Protection(dsigma_m=dsigma_m)
    for (systems, site), published in _PUBLISHED_PERCENT.items():
        (names, days), (lat_deg, lon_deg, height_m) = _SKIES[systems], _SITES[site]
        inflation = BiasBound("inflation", gradient_sigma=WALL_GRADIENT_SIGMAS[5, 12 * len(names)])
        cases = [Case(bound, protection=protection) for bound in (inflation, BiasBound("curve"))]
        cases += [
            Case(BiasBound("curve"), "ionosphere_free", smoothing_s, protection=protection)
            for smoothing_s in (100.0, 300.0, 1000.0)
        ]
        place = Place(np.array([*np.radians([lat_deg, lon_deg]), height_m]))
        satellites = Constellation.nominal(*names)
        t_ns = REFERENCE_NS + np.arange(0, to_ns(days * DAY_S), to_ns(step_s))
        chunks = np.split(t_ns, range(CHUNK, len(t_ns), CHUNK))
        vpl_m = np.hstack([levels_over_m(cases, place, satellites, t)[0][..., 0] for t in chunks])
        for case, own_m, percent in zip(_CASES, vpl_m, published, strict=True):
            yield Row(systems, site, case, own_m.mean(), 100 * np.mean(own_m <= _VAL_M), percent)
        advance()
