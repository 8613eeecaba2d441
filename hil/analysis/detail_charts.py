"""Charts of satellites, residuals and biases."""

from html import escape
from itertools import cycle

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from fusion.numerics.arrays import Floats, Records
from hil.analysis import charts
from hil.analysis.charts import Chart, figure, line, lines, over_time
from hil.analysis.details import SATELLITE_COLUMNS, USES, Details
from hil.analysis.thinning import extremes

_T, _AZIMUTH, _ELEVATION, _CN0, _RESIDUAL, _USE = range(len(SATELLITE_COLUMNS))
_USE_COLOURS = ("#c3c9d1", charts.BLUE, charts.ORANGE, charts.RED)
_BODY = ("forward", "right", "down")
_BUCKETS = 300  # for each of up to a hundred satellites
_SKY_BUCKETS = 40


def sky_plot(details: Details) -> list[Chart]:
    placed = {
        escape(name): table[known]
        for name, table in details.satellites.items()
        if (known := table[:, _ELEVATION] >= 0.0).any()
    }
    if not placed:
        return []
    traces = []
    for code, (use, colour) in enumerate(zip(USES, _USE_COLOURS, strict=True)):
        points, names = [], []
        for name, table in placed.items():
            rows = table[table[:, _USE] == code]
            points.append(rows[extremes(rows[:, _T], _SKY_BUCKETS)])
            names += [name] * len(points[-1])
        if names:
            style = {"mode": "markers", "marker": {"color": colour, "size": 7 - code}}
            traces.append(_on_sky(np.concatenate(points), names, name=use, **style))
    last = np.array([table[-1] for table in placed.values()])
    traces.append(
        _on_sky(last, list(placed), mode="text", textposition="top center", showlegend=False)
    )
    margin = {"l": 30, "r": 30, "t": 56, "b": 30}
    drawn = figure(traces, 460, polar=charts.SKY_AXES, margin=margin, legend_y=1.06)
    return [Chart("Sky plot", drawn, caption="Each name stands where the satellite was last seen.")]


def _on_sky(table: Floats, names: list[str], **style: object) -> go.Scatterpolar:
    r, theta = table[:, _ELEVATION], table[:, _AZIMUTH]
    return go.Scatterpolar(r=r, theta=theta, text=names, hoverinfo="text+r+theta", **style)


def satellites(t_s: Floats, rows: Records, details: Details) -> list[Chart]:
    used = rows["satellites"]
    count = [line("used", t_s, used, line_shape="hv")] if used.any() else []
    ratio = line("test ratio", *details.test_ratio.T)
    caption = "Against the snapshot solution. Double-click a name to see it alone."
    return [
        *over_time("Satellites used", "count", count, 180),
        *_use_of_each(details),
        *over_time("Range residuals", "m", _residuals(details), 340, caption),
        *_signal_strength(details),
        *over_time("Fault detection", "test ratio", [ratio], caption="Above 1 is a detection."),
    ]


def _residuals(details: Details) -> list[go.Scatter]:
    styles = cycle({"color": colour, "width": 1} for colour in qualitative.Dark24)
    return [
        line(escape(name), table[:, _T], table[:, _RESIDUAL], _BUCKETS, line=next(styles))
        for name, table in details.satellites.items()
    ]


def _use_of_each(details: Details) -> list[Chart]:
    traces: list[go.Scatter] = []
    for code, (use, colour) in enumerate(zip(USES, _USE_COLOURS, strict=True)):
        for place, table in enumerate(details.satellites.values()):
            if (active := table[:, _USE] == code).any():
                first = not traces or traces[-1].name != use
                trace = line(use, table[:, _T], np.where(active, place, np.nan), _BUCKETS)
                marker = {"symbol": "line-ns", "line": {"color": colour, "width": 1.5}}
                trace.update(line={"color": colour, "width": 6}, marker=marker, hoverinfo="x+name")
                traces.append(trace.update(legendgroup=use, showlegend=first))
    names = [escape(name) for name in details.satellites]
    found = over_time("Use of each satellite", "", traces, 100 + 15 * len(names))
    for chart in found:
        chart.figure.update_yaxes(
            tickvals=list(range(len(names))), ticktext=names, range=[len(names), -1], zeroline=False
        )
    return found


def _signal_strength(details: Details) -> list[Chart]:
    epochs_s = np.unique(details.test_ratio[:, 0])
    if len(epochs_s) < 2:
        return []
    # Wider than the step between epochs, or some cells would hold none.
    width_s = max(np.ptp(epochs_s) / _BUCKETS, 1.01 * float(np.median(np.diff(epochs_s))))
    weakest = np.full((len(details.satellites), int(np.ptp(epochs_s) / width_s) + 1), np.nan)
    for cells, table in zip(weakest, details.satellites.values(), strict=True):
        np.fmin.at(cells, ((table[:, _T] - epochs_s[0]) / width_s).astype(int), table[:, _CN0])
    if np.isnan(weakest).all():
        return []
    above = {"orientation": "h", "x": 0, "xanchor": "left", "y": 1, "len": 0.3}
    strengths = go.Heatmap(
        x0=epochs_s[0] + width_s / 2,
        dx=width_s,
        y=[escape(name) for name in details.satellites],
        z=weakest.astype(np.float32),
        colorscale="Viridis",
        colorbar={**above, "thickness": 8, "outlinewidth": 0},
        hovertemplate="%{y}: %{z:.0f} dB-Hz<extra></extra>",
        hoverongaps=False,
        ygap=2,
    )
    axis = {"type": "category", "autorange": "reversed", "dtick": 1}
    drawn = figure([strengths], 120 + 15 * len(weakest), xaxis_title="Time (s)", yaxis=axis)
    return [Chart("Signal strength", drawn, True, "The lowest C/N0 in each cell, in dB-Hz.")]


def biases(details: Details) -> list[Chart]:
    t_s, gyro, accel, baro = np.split(details.biases, [1, 4, 7], axis=1)
    groups = (
        ("Gyro bias", "deg/s", _BODY, gyro),
        ("Accelerometer bias", "m/s²", _BODY, accel),
        ("Barometer bias", "m", ("bias",), baro),
    )
    return [
        chart
        for title, unit, names, values in groups
        if values.any()  # A rig without the sensor leaves its bias at zero.
        for chart in over_time(title, unit, lines(names, t_s[:, 0], values))
    ]
