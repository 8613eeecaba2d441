"""A calibration in words, and as TOML."""

import math

import numpy as np

from fusion.baro.calibration import BLOCKS, Calibration
from fusion.baro.height import BaroSupport
from fusion.numerics.arrays import Floats

_LEAST_PITCH_SPAN_DEG, _LEAST_SHARE, _LEAST_SAMPLES, _WORST_GROWTH = 3.0, 0.25, 1000, 1.5
_MOST_OUTLIERS = 0.05


def figures(fit: Calibration, error_m: Floats) -> list[tuple[str, str]]:
    def spread(m: Floats) -> str:
        return f"mean {m.mean():.2f} m, std {m.std():.2f} m, worst {np.abs(m).max():.1f} m"

    slopes = fit.block_slopes_m_per_deg
    return [
        ("Rows", f"{len(error_m):,}, worth about {fit.independent_samples:,.0f} independent ones"),
        ("Before", spread(error_m)),
        ("After", spread(fit.residual_m)),
        ("Left out", f"{spread(fit.left_out_m)} (each of {BLOCKS} blocks of time in turn)"),
        ("Slope", f"{slopes.min():.2f} to {slopes.max():.2f} m/deg with one block left out"),
    ]


def warnings(fit: Calibration, pitch_deg: Floats, has_weather: bool) -> list[str]:
    span_deg, count = np.ptp(np.percentile(pitch_deg, [5, 95])), fit.independent_samples
    checks = {
        "without weather, the offset and the overbound hold the day's weather and are not for the "
        "absolute mode; the slope may hold some of it too": not has_weather,
        f"pitch varied too little: 90% of it lies within {span_deg:.1f} deg; fly climbs and "
        "descents": span_deg < _LEAST_PITCH_SPAN_DEG,
        f"pitch explains little: {fit.pitch_share:.0%} of the variance": (
            fit.pitch_share < _LEAST_SHARE
        ),
        f"the fit ignores {fit.outlier_share:.0%} of the rows as outliers; if the plots show that "
        "they are real, the model does not suit them": fit.outlier_share > _MOST_OUTLIERS,
        "the fit does much worse on data left out of it; fly each condition more than once": (
            np.mean(fit.left_out_m**2) > _WORST_GROWTH**2 * np.mean(fit.residual_m**2)
        ),
        f"the data is too short for the tail: it shows probabilities down to about {1 / count:.0e}"
        ", and integrity needs 1e-07; no bound is set below its default": (count < _LEAST_SAMPLES),
    }
    return [text for text, applies in checks.items() if applies]


def toml_block(fit: Calibration, has_weather: bool) -> str:
    def up(value_m: float) -> str:
        return f"{max(math.ceil(value_m * 100), 1) / 100:.2f}"

    absolute = [f"pitch_offset_m = {fit.offset_m:.3f}"]
    for key in ("sigma_integrity_m", "sigma_accuracy_m", "b_nom_m"):
        measured_m, default_m = getattr(fit, key), getattr(BaroSupport(), key)
        if fit.independent_samples < _LEAST_SAMPLES and measured_m < default_m:
            absolute.append(
                f"{key} = {default_m}  # the default; too little data for {up(measured_m)}"
            )
        else:
            absolute.append(f"{key} = {up(measured_m)}")
    if not has_weather:
        reason = "These hold the day's weather and are not for the absolute mode:"
        absolute = [f"# {line}" for line in (reason, *absolute)]
    slope = f"pitch_slope_m_per_deg = {fit.slope_m_per_deg:.4f}"
    speed = f"speed_squared_s2pm = {fit.speed_squared_s2pm:.6g}"
    return "\n".join(["# Paste under [baro]", slope, speed, *absolute])
