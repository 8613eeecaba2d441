"""The sky at one instant of a route, with the horizons of terrain and airframe."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from fusion.gnss.signals import satellite_name
from fusion.numerics.arrays import Floats
from hil.analysis.charts import BLUE, GREY, ORANGE, PURPLE, RED, SKY_AXES, Chart, figure
from hil.prediction.route_run import RouteResult

_INSTANTS = 60
_AZIMUTH_DEG, _ELEVATION_DEG = np.linspace(0, 360, 181), np.linspace(0, 90, 46)
_SHADOWS = {"Airframe": "rgba(86,180,233,0.35)", "Terrain": "rgba(140,100,55,0.55)"}
_STATES = {"used": BLUE, "behind airframe": RED, "behind terrain": ORANGE, "reacquiring": PURPLE}


def sky_plot(result: RouteResult, first_row: int) -> Chart:
    """Open at ``first_row``, with a slider through the route."""
    t_s = result.route.elapsed_s
    rows = sorted({first_row, *np.linspace(0, len(t_s) - 1, _INSTANTS).astype(int).tolist()})
    shadows = zip(_airframe_deg(result, rows), _terrain_deg(result, rows), strict=True)
    frames = [_frame(result, row, *pair) for row, pair in zip(rows, shadows, strict=True)]
    styles: list[dict[str, Any]] = [
        {"name": name, "mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
        for name, colour in _SHADOWS.items()
    ]
    mask = {"color": GREY, "dash": "dot", "width": 1}
    styles.append({"name": "Elevation mask", "mode": "lines", "line": mask, "hoverinfo": "skip"})
    for name, colour in _STATES.items():
        hover = "%{text}: azimuth %{theta}, elevation %{r}"
        point = {"mode": "markers+text", "textposition": "top center", "hovertemplate": hover}
        styles.append({"name": name, "marker": {"color": colour, "size": 9}, **point})
    shown = rows.index(first_row)
    traces = [
        go.Scatterpolar(**{key: each[n] for key, each in frames[shown].items()}, **style)
        for n, style in enumerate(styles)
    ]
    steps = [
        {"method": "restyle", "args": [frame], "label": _label(result, row)}
        for row, frame in zip(rows, frames, strict=True)
    ]
    slider = {
        "active": shown,
        "steps": steps,
        "font": {"color": "rgba(0,0,0,0)", "size": 1},
        "currentvalue": {"font": {"color": "#27303b", "size": 12}},
        "ticklen": 0,
        "minorticklen": 0,
    }
    margin = {"l": 30, "r": 30, "t": 80, "b": 30}
    drawn = figure(traces, 580, polar=SKY_AXES, sliders=[slider], margin=margin, legend_y=1.06)
    caption = "It opens at the worst instant. Drag the slider along the route."
    if (terrain := result.predictor.terrain) and terrain.missing:
        absent = ", ".join(sorted(terrain.missing)[:12])
        caption += f" Missing tiles are drawn {terrain.highest_m:.0f} m high: {absent}."
    return Chart("Horizon and satellites", drawn, caption=caption)


def _label(result: RouteResult, row: int) -> str:
    roll, _, yaw = np.degrees(result.route.euler_rad[row])
    vpl_m = result.levels.shadowed["vpl_m"][row]
    level = f"VPL {vpl_m:.1f} m" if np.isfinite(vpl_m) else "no level"
    return f"{result.route.elapsed_s[row]:g} s: bank {roll:z.0f}°, heading {yaw:.0f}°, {level}"


def _terrain_deg(result: RouteResult, rows: list[int]) -> Floats:
    azimuth_rad = np.tile(np.radians(_AZIMUTH_DEG), (len(rows), 1))
    if (terrain := result.predictor.terrain) is None:
        return np.zeros_like(azimuth_rad)
    return np.degrees(terrain.horizon_rad(result.route.llh[rows], azimuth_rad))


def _airframe_deg(result: RouteResult, rows: list[int]) -> Floats:
    """Give the highest hidden elevation at each azimuth, (rows, azimuths)."""
    grid_rad = np.radians(np.meshgrid(_AZIMUTH_DEG, _ELEVATION_DEG, indexing="ij")).reshape(2, -1)
    clearance_rad = result.predictor.obscuration.clearance_rad(
        result.route.euler_rad[rows], grid_rad[0], grid_rad[1]
    ).reshape(len(rows), len(_AZIMUTH_DEG), -1)
    under, over = clearance_rad[..., :-1], clearance_rad[..., 1:]
    # Within a step of the grid the edge lies where the clearance passes zero.
    share = -under / np.maximum(np.maximum(over, 0.0) - under, 1e-12)
    edge_deg = _ELEVATION_DEG[:-1] + share * _ELEVATION_DEG[1]
    return np.asarray(np.where(under < 0.0, edge_deg, 0.0).max(axis=2))


def _frame(result: RouteResult, row: int, *shadows_deg: Floats) -> dict[str, list[Any]]:
    """Give every trace's points."""
    view, rim_deg = result.view, _AZIMUTH_DEG[::-1]
    points = [(np.r_[_AZIMUTH_DEG, rim_deg], np.r_[each, 0 * rim_deg]) for each in shadows_deg]
    points.append((rim_deg, np.full(len(rim_deg), np.degrees(result.predictor.predictor.mask_rad))))
    texts: list[list[str]] = [[] for _ in points]
    for state in (view.usable, view.behind_airframe, view.behind_terrain, view.reacquiring):
        chosen = row, state[row]
        points.append(
            (np.degrees(view.azimuth_rad[chosen]), np.degrees(view.elevation_rad[chosen]))
        )
        texts.append([satellite_name(sat) for sat in view.sats[state[row]].tolist()])
    theta, r = ([each.round(1).tolist() for each in axis] for axis in zip(*points, strict=True))
    return {"theta": theta, "r": r, "text": texts}
