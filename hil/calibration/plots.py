"""A calibration's page: errors before and after, and the folded CDF."""

import numpy as np
import plotly.graph_objects as go
from scipy.special import ndtr

from fusion.baro.calibration import Calibration
from fusion.numerics.arrays import Floats
from hil.analysis import page
from hil.analysis.charts import Chart, figure, line, over_time

_POINTS = 4000


def document(
    title: str, heading: str, fit: Calibration, t_s: Floats, pitch_deg: Floats, error_m: Floats
) -> str:
    series = {
        "before, less its median": error_m - np.median(error_m),
        "after": fit.residual_m,
        "left out": fit.left_out_m,
    }
    some, charts = slice(None, None, len(t_s) // _POINTS + 1), []
    for name, values in (("Before", error_m), ("After", fit.residual_m)):
        dots = go.Scatter(x=pitch_deg[some], y=values[some], mode="markers", marker_size=3)
        drawn = figure([dots], 340, xaxis_title="Pitch (deg)", yaxis_title="Error (m)")
        charts.append(Chart(name, drawn))
    charts.append(_folded(fit, series))
    charts += over_time("Error", "m", [line(n, t_s, v) for n, v in series.items()], 300)
    return page.document(title, heading, {"Errors": page.plots(charts)}, [0.0, float(t_s[-1])])


def _folded(fit: Calibration, series: dict[str, Floats]) -> Chart:
    count = len(fit.residual_m)
    lower = np.unique(np.geomspace(1, count // 2, 300).astype(int)) - 1
    ranks = np.r_[lower, count - 1 - lower[::-1]]
    share = np.minimum(ranks + 1, count - ranks) / count
    traces = [go.Scatter(x=np.sort(v)[ranks], y=share, name=n) for n, v in series.items()]
    k = np.linspace(-4.5, 4.5, 180)
    for name, x_m in (
        ("overbound", k * fit.sigma_integrity_m + np.sign(k) * fit.b_nom_m),
        ("95% accuracy", k * fit.sigma_accuracy_m),
    ):
        traces.append(go.Scatter(x=x_m, y=ndtr(-np.abs(k)), name=name, line_dash="dash"))
    axis = {"type": "log", "title": "Tail probability", "exponentformat": "power", "dtick": 1}
    return Chart("Folded CDF", figure(traces, 340, xaxis_title="Error (m)", yaxis=axis))
