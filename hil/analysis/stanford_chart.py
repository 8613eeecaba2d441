"""Drawing a Stanford diagram."""

import math

import numpy as np
import plotly.graph_objects as go

from hil.analysis.charts import GREY, Chart, figure
from hil.analysis.stanford import EDGES_M, Stanford


def stanford_chart(axis: str, diagram: Stanford) -> list[Chart]:
    """Give the chart, or none if no row had both an error and a level."""
    filled = np.argwhere(diagram.counts)
    if not len(filled):
        return []
    low_m, high_m = EDGES_M[0], EDGES_M[filled.max() + 1] * 2.0
    if math.isfinite(diagram.limit_m):
        high_m = max(high_m, 4.0 * diagram.limit_m)
    low, limit, high = low_m, min(diagram.limit_m, high_m), high_m
    regions = {
        "nominal": ("#e3f4ec", [(low, low), (limit, limit), (low, limit)]),
        "misleading": ("#fdebd0", [(low, low), (limit, low), (limit, limit)]),
        "hazardous": ("#f9d5cf", [(limit, low), (high, low), (high, limit), (limit, limit)]),
        "unavailable": ("#eff1f4", [(low, limit), (limit, limit), (high, high), (low, high)]),
        "unavailable_misleading": ("#f1e3f0", [(limit, limit), (high, limit), (high, high)]),
    }
    shapes, keys = [], []
    for name, (colour, corners) in regions.items():
        path = "M" + "L".join(f"{x:.6g},{y:.6g}" for x, y in corners) + "Z"
        outline = {"color": GREY, "width": 0.5}
        shapes.append(
            {"type": "path", "path": path, "fillcolor": colour, "line": outline, "layer": "below"}
        )
        label = f"{name.replace('_', ' and ')}: {diagram.regions[name]:,}"
        marker = {"color": colour, "symbol": "square", "size": 12, "line": outline}
        keys.append(go.Scatter(x=[None], y=[None], name=label, mode="markers", marker=marker))
    decades = list(range(len(str(diagram.counts.max()))))
    ticks = {"tickvals": decades, "ticktext": [f"{10**power:,}" for power in decades]}
    cells = go.Heatmap(
        x=EDGES_M,
        y=EDGES_M,
        z=np.log10(np.where(diagram.counts, diagram.counts, np.nan)).astype(np.float32),
        zmin=0,
        zmax=max(math.log10(diagram.counts.max()), 1.0),
        customdata=diagram.counts,
        hovertemplate="error %{x:.3g} m, level %{y:.3g} m: %{customdata} rows<extra></extra>",
        hoverongaps=False,
        colorscale="Viridis",
        colorbar={"title": "rows", "thickness": 10, "outlinewidth": 0, **ticks},
    )
    span = np.log10([low_m, high_m]).tolist()
    scale = {"type": "log", "range": span, "dtick": 1, "showgrid": False}
    drawn = figure(
        [cells, *keys],
        480,
        shapes=shapes,
        legend={"entrywidth": 0.5, "entrywidthmode": "fraction", "font_size": 11},
        xaxis={"title": "Error (m)", **scale},
        yaxis={"title": "Protection level (m)", **scale},
    )
    caption = f"Compared rows without a level: {diagram.regions['no_level']:,}."
    return [Chart(f"{axis} Stanford diagram", drawn, caption=caption)]
