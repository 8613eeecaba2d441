"""Seeded random processes, each of unit variance and stationary from its first sample."""

import math
import zlib

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve, lfilter

from fusion.numerics.arrays import Floats


def stream(seed: int, name: str) -> np.random.Generator:
    """Give one error source its own generator, so that changing another leaves it alone."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def gauss_markov(rng: np.random.Generator, shape: tuple[int, ...], steps: float) -> Floats:
    """Give a first-order process along the first axis, with a correlation time of ``steps``."""
    keep = math.exp(-1.0 / steps)
    drive = rng.standard_normal(shape)
    drive[1:] *= math.sqrt(1.0 - keep * keep)
    return lfilter([1.0], [1.0, -keep], drive, axis=0)


def slow(
    rng: np.random.Generator,
    t_s: Floats,
    time_s: float,
    columns: int = 1,
    until_s: float | None = None,
) -> Floats:
    """Give a Gauss-Markov process without its fast part, so it has a rate; shape (n, columns).

    With one ``until_s``, different times sample the very same curve.
    """
    step_s = time_s / 10.0
    knots_s = step_s * np.arange(-2, (t_s[-1] if until_s is None else until_s) // step_s + 4)
    return CubicSpline(knots_s, gauss_markov(rng, (len(knots_s), columns), 10.0))(t_s)


def smooth(rng: np.random.Generator, count: int, steps: float) -> Floats:
    """Give white noise through a Gaussian window ``steps`` wide; shape (count, 3)."""
    reach = math.ceil(6 * steps)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / steps) ** 2)
    white = rng.standard_normal((count + 2 * reach, 3))
    return fftconvolve(white, window[:, None] / np.linalg.norm(window), "valid", axes=0)
