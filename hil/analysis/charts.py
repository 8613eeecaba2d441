"""The look that a report's charts share, and the chart against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go

from fusion.numerics.arrays import Floats
from hil.analysis.thinning import BUCKETS, thin

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip
GREY, GRID = "#8a94a0", "#e8ebef"
SKY_AXES = {
    "angularaxis": {
        "rotation": 90,
        "direction": "clockwise",
        "tickvals": [0, 90, 180, 270],
        "ticktext": list("NESW"),
        "gridcolor": GRID,
        "linecolor": GREY,
    },
    "radialaxis": {
        "range": [90, 0],
        "tickvals": [60, 30],
        "ticksuffix": "°",
        "showline": False,
        "gridcolor": GRID,
    },
}
"""North up, the zenith in the middle."""
_AXIS = {"gridcolor": GRID, "zerolinecolor": "#c9ced6", "automargin": True}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#27303b"},
        "colorway": [BLUE, ORANGE, GREEN, PURPLE, SKY, RED],
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "margin": {"l": 76, "r": 16, "t": 30, "b": 44},
    }
}


@dataclass(frozen=True, slots=True)
class Chart:
    """A ``timed`` chart spans the page and zooms with the others."""

    title: str
    figure: go.Figure
    timed: bool = False
    caption: str = ""


def figure(traces: Sequence[Any], height_px: int, **layout: Any) -> go.Figure:
    return go.Figure(list(traces), {"template": _TEMPLATE, "height": height_px, **layout})


def line(
    name: str, t_s: Floats, values: Floats, buckets: int = BUCKETS, **style: Any
) -> go.Scatter:
    """Give a thinned series. Plotly reads tags in ``name``, so escape what comes from a file."""
    t_s, values = thin(t_s, np.asarray(values, float), buckets)
    known = np.r_[False, np.isfinite(values), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    trace = go.Scatter(x=t_s, y=values.astype(np.float32), name=name, mode="lines", line_width=1.3)
    if alone.any():  # A line shows nothing of a point between two gaps.
        trace.update(
            mode="lines+markers", marker={"size": 4 * alone.astype(np.uint8), "line_width": 0}
        )
    return trace.update(style)


def lines(names: Sequence[str], t_s: Floats, columns: Floats) -> list[go.Scatter]:
    return [line(name, t_s, values) for name, values in zip(names, columns.T, strict=True)]


def over_time(
    title: str, unit: str, traces: Sequence[go.Scatter], height_px: int = 230, caption: str = ""
) -> list[Chart]:
    """Give the chart, or none if no trace has a value."""
    traces = [trace for trace in traces if np.isfinite(trace.y).any()]
    drawn = figure(traces, height_px, xaxis_title="Time (s)", yaxis_title=unit)
    return [Chart(title, drawn, True, caption)] if traces else []
