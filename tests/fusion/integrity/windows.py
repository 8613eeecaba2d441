"""Windows on the nominal constellations, with the error model of Joerger and Pervan (2016)."""

import numpy as np

from fusion.earth.time import NS_PER_S, from_week
from fusion.earth.wgs84 import mat_ne, to_ecef
from fusion.gnss.atmosphere import troposphere_mapping
from fusion.gnss.nominal import nominal_ephemerides
from fusion.gnss.orbits import satellite_state
from fusion.integrity.araim import Problem
from fusion.integrity.batch_errors import RAMP_MPS, Arcs
from fusion.operations import Budget

BUDGET = Budget(9.8e-8, 2e-9, 3.9e-6, 9e-7, 8e-8, 1e-5)
MIAMI = (np.radians(25.5), np.radians(-80.1), 0.0)


def window(time_s, names=("gps24", "galileo24"), now_s=7200, frozen=False):
    time_s, now_ns = np.array(time_s, float), from_week(703, now_s)
    skies = [nominal_ephemerides(name, now_ns) for name in names]
    records = np.concatenate(skies)
    system = np.repeat(np.arange(len(skies)), [len(sky) for sky in skies])
    pos_e = np.empty((len(records), len(time_s), 3))
    for i, k in np.ndindex(pos_e.shape[:2]):
        t_ns = now_ns + (0 if frozen else int(time_s[k]) * NS_PER_S)
        satellite_state(records[i], t_ns, 0.0, pos_e[i, k], np.empty(3))
    toward_n = (pos_e - to_ecef(MIAMI)) @ np.transpose(mat_ne(MIAMI))
    toward_n /= np.linalg.norm(toward_n, axis=2, keepdims=True)
    degrees = np.degrees(np.arcsin(-toward_n[..., 2]))
    up = degrees[:, -1] >= 5
    toward_n, degrees, system, count = toward_n[up], degrees[up], system[up], up.sum()
    clocks = np.repeat(np.eye(len(skies))[system, None], len(time_s), axis=1)
    ones = np.ones(count)
    arcs = Arcs(
        time_s,
        np.concatenate([-toward_n, clocks], axis=2),
        np.tile(degrees >= 5, 2),
        2.588 * (0.13 + 0.53 * np.exp(-degrees / 10)),
        2.588 * (0.15 + 0.43 * np.exp(-degrees / 6.9)),
        0.12 * np.vectorize(troposphere_mapping)(np.radians(degrees)),
        ones,
        ones * 4 / 9,
        ones * RAMP_MPS,
        100.0,
        False,
    )
    present, priors = arcs.geometry[:, -1].copy(), np.full(len(skies), 1e-4)
    own_m2 = (arcs.multipath_m**2 + arcs.noise_m**2 + arcs.troposphere_m**2)[:, -1]
    variances_m2 = own_m2 + arcs.lasting_integrity_m2, own_m2 + arcs.lasting_accuracy_m2
    return Problem(present, *variances_m2, 0.75 * ones, 1e-5 * ones, system, priors), arcs
