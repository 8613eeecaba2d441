"""What the integrity core would be asked, given only the directions of the satellites."""

from typing import NamedTuple

import numpy as np

from fusion.gnss.error_model import B_NOM, P_SAT
from fusion.gnss.ranges import BEIDOU_2_CLOCK
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.separation import Problem
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.prediction.range_errors import ACCURACY, INTEGRITY, place_in_table


class Sources(NamedTuple):
    """The error and threat models of every satellite, and of the barometer."""

    variance_m2: Floats
    """With ``kind`` and ``clock``: the fields of ``RangeErrors``."""
    kind: Ints
    clock: Ints
    support: Floats
    """As in ``RangeModel``."""
    constellation_prior: Floats
    baro: Floats
    """(0, 4) or (1, 4): the integrity and accuracy variances, nominal bias and prior."""


@kernel
def pose(
    sources: Sources, sats: Ints, toward_n: Floats, usable: Bools, given_m2: Floats
) -> Problem:
    """Give a row to each usable satellite, in order, and then one to the barometer.

    ``given_m2`` is (n, 2), integrity and accuracy variances in place of the model's, or empty.
    """
    table_m2, kind, clock, support, constellation_prior, baro = sources
    column = np.zeros(BEIDOU_2_CLOCK + 1, np.int64)
    rows, unknowns = len(baro), 3
    for i in range(len(sats)):
        rows += usable[i]
        if usable[i] and column[clock[sats[i]]] == 0:
            column[clock[sats[i]]] = unknowns
            unknowns += 1
    geometry, system = np.zeros((rows, max(unknowns, 4))), np.empty(rows, np.int64)
    figures = np.empty((4, rows))
    row = 0
    for i in range(len(sats)):
        if not usable[i]:
            continue
        for axis in range(3):
            geometry[row, axis] = -toward_n[i, axis]
        geometry[row, column[clock[sats[i]]]] = 1.0
        system[row] = sats[i] // SYSTEM_STRIDE
        low, part = place_in_table(toward_n[i, 2])
        for j in (INTEGRITY, ACCURACY):
            low_m2, high_m2 = table_m2[kind[sats[i]], low, j], table_m2[kind[sats[i]], low + 1, j]
            figures[j, row] = (
                given_m2[i, j] if len(given_m2) else low_m2 + part * (high_m2 - low_m2)
            )
        figures[2, row], figures[3, row] = support[system[row], B_NOM], support[system[row], P_SAT]
        row += 1
    if len(baro):
        geometry[row, 2], system[row] = -1.0, -1
        for j in range(4):
            figures[j, row] = baro[0, j]
    return Problem(
        geometry, figures[0], figures[1], figures[2], figures[3], system, constellation_prior
    )
