"""How each source's code and carrier errors are correlated over a window of epochs.

The model is that of Joerger and Pervan (2016). Of p epochs the last is now. A source has 2p
measurements: its carriers, oldest first, and then its smoothed codes.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import eliminate

RAMP_MPS = 4.7e-4
"""How fast an orbit and clock error of 1 m drifts, one sigma."""
_OFF_RAMP_M = 0.056  # what a bias and a ramp leave of that error
_MULTIPATH_S, _SAMPLE_S = 80.0, 0.5
_CARRIER_MULTIPATH, _CARRIER_NOISE = 0.015, 0.1  # over those of the smoothed code


class Arcs(NamedTuple):
    """The sources of a ``Problem`` through a window. A prediction needs nothing more."""

    time_s: Floats
    """(p,), rising to 0."""
    geometry: Floats
    """(sources, p, 3 + clocks). Each epoch has a position and clocks of its own."""
    seen: Bools
    """(sources, 2p): which measurements there are. The carriers share one ambiguity."""
    multipath_m: Floats
    """(sources, p), of the smoothed code."""
    noise_m: Floats
    troposphere_m: Floats
    lasting_integrity_m2: Floats
    """(sources,): the part of the variance that stays the same through the window."""
    lasting_accuracy_m2: Floats
    ramp_mps: Floats
    smoothing_s: float
    steady_troposphere: bool
    """The weights take it as new at each epoch. If set, the levels also hold if it is steady."""


@kernel
def _blocks(
    raw: float, smoothed: float, ahead: float, behind: float, code2: float, carrier2: float
) -> tuple[float, float, float]:
    """Give carrier with carrier, code with carrier, and code with code.

    Smoothed code is F(code) + carrier - F(carrier). The arguments correlate a unit process with
    itself, its filtered self with itself, and the two with each other either way round.
    """
    code_code = code2 * smoothed + carrier2 * (raw - ahead - behind + smoothed)
    return carrier2 * raw, carrier2 * (raw - ahead), code_code


@kernel
def correlations(time_s: Floats, smoothing_s: float) -> Floats:
    """Give the covariances of unit multipath and of unit noise, shape (2, 2p, 2p)."""
    p = len(time_s)
    a, beta = 1.0 / max(smoothing_s, 1.0), 1.0 / _MULTIPATH_S
    if abs(a - beta) < 1e-7:
        a = beta + 1e-7  # The expressions have a limit there, but no value.
    alpha = _SAMPLE_S * a
    unit = np.empty((2, 2 * p, 2 * p))
    for k in range(p):
        for j in range(p):
            lag_s = time_s[k] - time_s[j]
            kept, raw = math.exp(-a * abs(lag_s)), math.exp(-beta * abs(lag_s))
            smoothed = a * (a * raw - beta * kept) / (a * a - beta * beta)
            later = a * kept / (a + beta) + a * (raw - kept) / (a - beta)
            earlier = a * raw / (a + beta)
            ahead, behind = (later, earlier) if k > j else (earlier, later)
            multipath = _blocks(raw, smoothed, ahead, behind, 1.0 + beta / a, _CARRIER_MULTIPATH**2)
            ahead, behind = alpha * kept * (k >= j), alpha * kept * (k <= j)
            gain = alpha / (2.0 - alpha)
            noise = _blocks(1.0 * (k == j), gain * kept, ahead, behind, 1 / gain, _CARRIER_NOISE**2)
            for kind, (carrier, mixed, code) in enumerate((multipath, noise)):
                unit[kind, k, j], unit[kind, p + k, p + j] = carrier, code
                unit[kind, p + k, j] = unit[kind, j, p + k] = mixed
    return unit


@kernel
def passing_covariances(arcs: Arcs) -> Floats:
    """Give each source's covariance without its lasting part, shape (sources, 2p, 2p)."""
    sources, p = arcs.multipath_m.shape
    time_s, multipath_m, noise_m = arcs.time_s, arcs.multipath_m, arcs.noise_m
    seen, troposphere_m, ramp_mps = arcs.seen, arcs.troposphere_m, arcs.ramp_mps
    unit = correlations(time_s, arcs.smoothing_s)
    covariance_m2 = np.zeros((sources, 2 * p, 2 * p))
    for i in range(sources):
        for a in range(2 * p):
            for b in range(2 * p):
                if seen[i, a] and seen[i, b]:
                    k, j = a % p, b % p
                    covariance_m2[i, a, b] = (
                        multipath_m[i, k] * multipath_m[i, j] * unit[0, a, b]
                        + noise_m[i, k] * noise_m[i, j] * unit[1, a, b]
                        + (k == j) * (troposphere_m[i, k] ** 2 + _OFF_RAMP_M**2)
                        + ramp_mps[i] ** 2 * time_s[k] * time_s[j]
                    )
    return covariance_m2


@kernel
def weights(arcs: Arcs, passing_m2: Floats) -> Floats:
    """Invert each source's covariance for integrity, and take its ambiguity out."""
    seen, lasting_m2 = arcs.seen, arcs.lasting_integrity_m2
    sources, size = seen.shape
    weight, pull = np.zeros((sources, size, size)), np.empty(size)
    for i in range(sources):
        own = weight[i]
        for a in range(size):
            for b in range(size):
                if seen[i, a] and seen[i, b]:
                    own[a, b] = passing_m2[i, a, b] + lasting_m2[i]
        for a in range(size):
            if seen[i, a]:
                eliminate(own, a)
        total = 0.0
        for a in range(size):
            pull[a] = 0.0
            for carrier in range(size // 2):
                pull[a] += own[a, carrier]
            total += pull[a] if a < size // 2 else 0.0
        for a in range(size if total > 0.0 else 0):
            for b in range(size):
                own[a, b] -= pull[a] * pull[b] / total
    return weight
