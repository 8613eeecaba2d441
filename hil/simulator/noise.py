"""Seeded random processes, each of unit variance and stationary from its first sample."""

import math
import zlib
from typing import Literal, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve, lfilter

from fusion.numerics.arrays import Floats

Shape: TypeAlias = Literal["gauss_markov", "sinusoid", "ramp", "constant"]
_FLICKER_RATIO = 4.0
_FLICKER_TIMES_S = _FLICKER_RATIO ** np.arange(6)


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


def bounded(
    shape: Shape, rng: np.random.Generator, t_s: Floats, time_s: float, columns: int = 1
) -> Floats:
    """Give a process that is not Gaussian, with a random phase or sign; shape (n, columns).

    A sinusoid turns one radian in ``time_s``, and a ramp goes from end to end and then turns back.
    """
    phase_rad = rng.uniform(0.0, math.tau, columns)
    if shape == "constant":
        return np.tile(np.sign(np.sin(phase_rad)), (len(t_s), 1))
    if shape == "sinusoid":
        return math.sqrt(2.0) * np.sin(t_s[:, None] / time_s + phase_rad)
    triangle_rad = np.arcsin(np.sin(math.pi * t_s[:, None] / time_s + phase_rad))
    return math.sqrt(12.0) / math.pi * triangle_rad


def flicker(rng: np.random.Generator, shape: tuple[int, ...], rate_hz: float) -> Floats:
    """Give 1/f noise of unit bias instability, whose Allan deviation is flat at 0.664.

    Its variance is not 1, but grows with the span of correlation times that are summed.
    """
    parts = [gauss_markov(rng, shape, time_s * rate_hz) for time_s in _FLICKER_TIMES_S]
    return math.sqrt(math.log(_FLICKER_RATIO) / math.pi) * np.sum(parts, axis=0)


def smooth(rng: np.random.Generator, count: int, steps: float) -> Floats:
    """Give white noise through a Gaussian window ``steps`` wide; shape (count, 3)."""
    reach = math.ceil(6 * steps)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / steps) ** 2)
    white = rng.standard_normal((count + 2 * reach, 3))
    return fftconvolve(white, window[:, None] / np.linalg.norm(window), "valid", axes=0)
