"""The airframe's altitude error, fitted as in Simonetti and Garcia Crespillo (2024)."""

from dataclasses import dataclass

import numpy as np

from fusion.baro.overbound import accuracy_sigma_m, overbound
from fusion.errors import InputError
from fusion.numerics.arrays import Floats

BLOCKS = 5
_FEWEST_ROWS = 50
_BISQUARE_SIGMAS, _MAD_PER_SIGMA = 4.685, 0.6745


@dataclass(frozen=True, slots=True)
class Calibration:
    """error = offset + slope * pitch + speed_squared * speed^2 + residual"""

    offset_m: float
    slope_m_per_deg: float
    speed_squared_s2pm: float
    residual_m: Floats
    left_out_m: Floats
    """Each row's residual from a fit that saw nothing of its block of time."""
    block_slopes_m_per_deg: Floats
    sigma_integrity_m: float
    b_nom_m: float
    sigma_accuracy_m: float
    pitch_share: float
    """The share of the variance left by the other terms that pitch removes."""
    independent_samples: float

    @property
    def outlier_share(self) -> float:
        """The share of rows that the fit gave no weight."""
        size_m = np.abs(self.residual_m)
        return float(np.mean(size_m > _BISQUARE_SIGMAS * np.median(size_m) / _MAD_PER_SIGMA))


def _evenness(values: Floats) -> Floats:
    """Give weights under which each tenth of the range counts the same."""
    low, high = np.percentile(values, [1, 99])
    edges = np.linspace(low, high, 11)[1:-1]
    tenth = np.searchsorted(edges, values)
    return 1.0 / np.bincount(tenth)[tenth]


def bisquare(design: Floats, values: Floats) -> Floats:
    """Fit by reweighted least squares with Tukey's weights, from a least-absolute start.

    The scatter is judged evenly over the range of the first term after the constant. A long steady
    leg would otherwise make it so small that the rest of the range counted as outliers.
    """
    evenness = _evenness(design[:, min(1, design.shape[1] - 1)])
    weights, fitted = np.ones(len(values)), np.zeros(len(values))
    for step in range(100):
        root = np.sqrt(weights)
        terms = np.linalg.lstsq(design * root[:, None], values * root)[0]
        before, fitted = fitted, design @ terms
        size = np.abs(values - fitted)
        typical = np.quantile(size, 0.5, weights=evenness, method="inverted_cdf")
        sigma = max(float(typical) / _MAD_PER_SIGMA, 1e-9)
        if step < 10:
            weights = 1.0 / np.maximum(size, 0.01 * sigma)
        elif step > 11 and np.abs(fitted - before).max() < 1e-5 * sigma:
            break
        else:
            weights = (1.0 - (size / (_BISQUARE_SIGMAS * sigma)) ** 2).clip(0.0) ** 2
    return np.asarray(terms, float)


def calibrate(error_m: Floats, pitch_deg: Floats, speed_mps: Floats | None = None) -> Calibration:
    """Fit finite rows in time order. The bounds cover outliers and left-out residuals too."""
    if len(error_m) < _FEWEST_ROWS:
        raise InputError(f"{len(error_m)} rows are usable, and a calibration needs {_FEWEST_ROWS}")
    columns = np.column_stack([pitch_deg] if speed_mps is None else [pitch_deg, speed_mps**2])
    # Centred, a column that never varies gets no slope.
    centre = np.median(columns, axis=0)
    design = np.column_stack([np.ones(len(error_m)), columns - centre])
    terms = bisquare(design, error_m)
    residual_m, left_out_m, slopes = error_m - design @ terms, np.empty(len(error_m)), []
    for block in np.array_split(np.arange(len(error_m)), BLOCKS):
        others = bisquare(np.delete(design, block, 0), np.delete(error_m, block))
        left_out_m[block] = error_m[block] - design[block] @ others
        slopes.append(others[1])
    pitchless = np.delete(design, 1, 1)
    variance_m2 = np.var(error_m - pitchless @ bisquare(pitchless, error_m))
    sigma_m, bias_m = np.maximum(overbound(residual_m), overbound(left_out_m)).tolist()
    accuracy_m = max(accuracy_sigma_m(residual_m), accuracy_sigma_m(left_out_m))
    return Calibration(
        offset_m=float(terms[0] - terms[1:] @ centre),
        slope_m_per_deg=float(terms[1]),
        speed_squared_s2pm=0.0 if speed_mps is None else float(terms[2]),
        residual_m=residual_m,
        left_out_m=left_out_m,
        block_slopes_m_per_deg=np.array(slopes),
        sigma_integrity_m=max(sigma_m, accuracy_m),
        b_nom_m=bias_m,
        sigma_accuracy_m=accuracy_m,
        pitch_share=max(0.0, float(1 - residual_m.var() / variance_m2)) if variance_m2 else 0.0,
        independent_samples=_independent_samples(residual_m),
    )


def _independent_samples(residual_m: Floats) -> float:
    """Divide the count by the autocorrelation, summed to its first zero."""
    count = len(residual_m)
    spectrum = np.fft.rfft(residual_m - residual_m.mean(), 2 * count)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:count]
    if covariance[0] <= 0:
        return 1.0
    positive = covariance[: max(int(np.argmax(covariance <= 0)), 1)]
    return count / float(2 * positive.sum() / covariance[0] - 1)
