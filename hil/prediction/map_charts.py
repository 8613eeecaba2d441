"""A grid's values in colour, under the coastlines."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from fusion.numerics.arrays import Floats
from hil.analysis.charts import Chart, figure
from hil.prediction.coastlines import coastlines_deg
from hil.prediction.grid import Grid

_MOST_CELLS = 70_000  # a world at 1 degree: finer than a screen shows
_BANDS_PERCENT = (50.0, 75.0, 90.0, 95.0, 99.0, 99.5, 99.9)
# Every band below the requirement is warm and every band above it is blue.
_SHORT = ("#7a2a0a", "#a63f0c", "#d55e00", "#e9892b", "#f3b05c", "#f9d398", "#fdeccd", "#fff7e8")
_MET = ("#4a98cc", "#8cc0e3", "#b5d7ee", "#c8e2f3", "#d5e9f6", "#deeef8", "#e6f2fa", "#eef6fc")
_WITHIN = [(0.0, "#f2f8fc"), (1.0, "#4a98cc")]
_BEYOND = [(0.0, "#f3b05c"), (1.0, "#b8480a")]
_NO_LEVEL = [(0.0, "#6b7480"), (1.0, "#6b7480")]
_PLACE = "%{y:.6~g}°, %{x:.6~g}°: "
_BAR = {"thickness": 12, "outlinewidth": 0}


def availability_chart(
    title: str, grid: Grid, percent: Floats, required: float, wide: bool = False
) -> Chart:
    """Colour ``percent``, (rows, columns), in bands, one of which starts at ``required``."""
    edges = sorted({*_BANDS_PERCENT, required})
    axes, values = _cells(grid, percent, np.minimum)
    short = edges.index(required) + 1
    colours = [*_SHORT[:short], *reversed(_MET[: len(edges) + 1 - short])]
    ticks = {"tickvals": np.arange(len(edges)) + 0.5, "ticktext": [f"{edge:g}" for edge in edges]}
    layer = go.Heatmap(
        **axes,
        z=np.searchsorted(edges, values + 1e-9).astype(np.uint8),
        customdata=values.astype(np.float32),
        zmin=-0.5,
        zmax=len(colours) - 0.5,
        colorscale=_stepped(colours),
        colorbar={**_BAR, "title": "%", **ticks},
        hovertemplate=_PLACE + "%{customdata:.2f}%<extra></extra>",
    )
    caption = f"Blue sites are available at least {required:g}% of the time."
    return Chart(title, _world([layer], 560 if wide else 300), caption=caption)


def level_chart(title: str, grid: Grid, values_m: Floats, limit_m: float | None) -> Chart:
    """Shade in blue what is within the limit; in orange what is not."""
    axes, values_m = _cells(grid, values_m, np.maximum)
    missing = ~np.isfinite(values_m)
    beyond = ~missing & (values_m > (limit_m or math.inf))
    within, hover = ~missing & ~beyond, _PLACE + "%{z:.2f} m<extra></extra>"
    bar = {**_BAR, "ticksuffix": " m", "len": 0.5 if within.any() and beyond.any() else 1.0}
    kinds = (
        (within, values_m, _WITHIN, {**bar, "y": 0.0, "yanchor": "bottom"}, hover),
        (beyond, values_m, _BEYOND, {**bar, "y": 1.0, "yanchor": "top"}, hover),
        (missing, 0.0, _NO_LEVEL, None, _PLACE + "none<extra></extra>"),
    )
    layers = [
        go.Heatmap(
            **axes,
            z=np.where(shown, values, np.nan).astype(np.float32),
            colorscale=scale,
            showscale=bool(own_bar),
            colorbar=own_bar,
            hoverongaps=False,
            hovertemplate=template,
        )
        for shown, values, scale, own_bar, template in kinds
        if shown.any()
    ]
    caption = f"The limit is {limit_m:g} m." if limit_m else "The operation sets no limit."
    caption += " Orange sites exceed it." * bool(beyond.any())
    caption += " Grey sites have no figure." * bool(missing.any())
    return Chart(title, _world(layers, 300), caption=caption)


def satellites_chart(title: str, grid: Grid, counts: Floats) -> Chart:
    axes, counts = _cells(grid, counts, np.minimum)
    z, hover = counts.astype(np.float32), _PLACE + "%{z:.3~g}<extra></extra>"
    layer = go.Heatmap(**axes, z=z, colorscale=_WITHIN, colorbar=_BAR, hovertemplate=hover)
    return Chart(title, _world([layer], 300))


def _cells(grid: Grid, values: Floats, worst: np.ufunc) -> tuple[dict[str, float], Floats]:
    """Give Plotly's two axes and the values. Of a fine grid, a cell shows its worst site."""
    joined = math.ceil(math.sqrt(grid.sites / _MOST_CELLS))
    for axis in (0, 1):
        values = worst.reduceat(values, np.arange(0, values.shape[axis], joined), axis)
    step_deg, inset_deg = joined * grid.step_deg, (joined - 1) * grid.step_deg / 2
    first = {"x0": grid.west_deg + inset_deg, "y0": grid.south_deg + inset_deg}
    return {**first, "dx": step_deg, "dy": step_deg}, values


def _stepped(colours: Sequence[str]) -> list[tuple[float, str]]:
    bands = pairwise(np.linspace(0.0, 1.0, len(colours) + 1).tolist())
    return [(edge, colour) for colour, band in zip(colours, bands, strict=True) for edge in band]


def _world(layers: Sequence[go.Heatmap], height_px: int) -> go.Figure:
    """Draw on plain axes, since Plotly's own maps fetch their outlines from the network."""
    first = layers[0]
    rows, columns = first.z.shape
    lon_range = first.x0 - first.dx / 2, first.x0 + (columns - 0.5) * first.dx
    lat_range = max(first.y0 - first.dy / 2, -90.0), min(first.y0 + (rows - 0.5) * first.dy, 90.0)
    lon_deg, lat_deg = coastlines_deg()
    if lon_range[1] > 180.0:
        lon_deg, lat_deg = np.r_[lon_deg, lon_deg + 360.0], np.tile(lat_deg, 2)
    coast = go.Scatter(
        x=lon_deg.astype(np.float32),
        y=lat_deg.astype(np.float32),
        name="Coastlines",
        mode="lines",
        line={"color": "#1d2b3a", "width": 0.8},
        hoverinfo="skip",
        showlegend=False,
    )
    axis = {"constrain": "domain", "showgrid": False, "zeroline": False, "ticksuffix": "°"}
    return figure(
        [*layers, coast],
        height_px,
        xaxis={**axis, "range": lon_range},
        yaxis={**axis, "range": lat_range, "scaleanchor": "x"},
        margin={"l": 40, "r": 8, "t": 24, "b": 28},
    )
