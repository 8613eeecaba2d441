"""A route's charts: its track over the terrain, its figures against time, and the scan."""

import numpy as np
import plotly.graph_objects as go

from fusion.numerics.arrays import Bools, Floats, Records
from fusion.prediction.levels import FIGURES
from fusion.prediction.terrain import Terrain
from fusion.prediction.windows import runs
from hil.analysis import charts
from hil.analysis.charts import BLUE, GREEN, ORANGE, RED, Chart, figure, line, over_time
from hil.analysis.thinning import extremes
from hil.prediction.route_run import RouteResult
from hil.prediction.route_summary import TITLES, limits_m, utc

_RELIEF_CELLS = 220
_RELIEF = [[0, "#dfeedd"], [0.5, "#d8c9a8"], [1, "#8d7b68"]]
_MOST_BANDS = 200
_SHOWN_LIMITS = 4.0  # A level a thousand times its limit would flatten all else.


def ground_track(result: RouteResult) -> Chart:
    route, flags = result.route, result.flags
    lat_deg, lon_deg = np.degrees(route.llh[:, 0]), np.degrees(np.unwrap(route.llh[:, 1]))
    squeeze = max(float(np.cos(route.llh[:, 0].mean())), 0.01)

    def trace(name: str, rows: Bools, **style: object) -> go.Scatter:
        kept = np.flatnonzero(rows)
        kept = kept[np.union1d(extremes(lat_deg[kept]), extremes(lon_deg[kept])).astype(int)]
        hover = {"customdata": route.elapsed_s[kept], "hovertemplate": "%{customdata} s"}
        return go.Scatter(x=lon_deg[kept], y=lat_deg[kept], name=name, **hover, **style)

    traces = [
        trace("track", np.ones(len(route), bool), mode="lines", line_color=BLUE),
        trace("caution", flags.caution != 0, mode="markers", marker={"color": ORANGE, "size": 6}),
        trace("warning", flags.warning != 0, mode="markers", marker={"color": RED, "size": 6}),
        trace("start", route.elapsed_s == 0, mode="markers", marker={"color": GREEN, "size": 11}),
    ]
    if terrain := result.predictor.terrain:
        traces.insert(0, _relief(terrain, lat_deg, lon_deg, squeeze))
    north = {"title": "Latitude (°)", "scaleanchor": "x", "scaleratio": 1 / squeeze}
    return Chart("Ground track", figure(traces, 580, xaxis_title="Longitude (°)", yaxis=north))


def _relief(terrain: Terrain, lat_deg: Floats, lon_deg: Floats, squeeze: float) -> go.Heatmap:
    """Draw only the tiles under the track: the others may be missing."""
    reach_deg = 0.6 * max(np.ptp(lat_deg), np.ptp(lon_deg) * squeeze, 0.1)
    steps_deg = np.linspace(-reach_deg, reach_deg, _RELIEF_CELLS)
    y = (lat_deg.min() + lat_deg.max()) / 2 + steps_deg
    x = (lon_deg.min() + lon_deg.max()) / 2 + steps_deg / squeeze
    lon, lat = np.meshgrid(x, y)

    def tile(lat_deg: Floats, lon_deg: Floats) -> Floats:
        return np.floor(lat_deg.round(10)) * 360 + np.floor(lon_deg.round(10)) % 360

    known, height_m = np.isin(tile(lat, lon), tile(lat_deg, lon_deg)), np.full(lat.shape, np.nan)
    height_m[known] = terrain.height_m(np.radians(lat[known]), np.radians(lon[known]))
    return go.Heatmap(
        x=x,
        y=y,
        z=height_m.astype(np.float32),
        colorscale=_RELIEF,
        zsmooth="best",
        colorbar={"title": "m", "thickness": 10},
        hovertemplate="ground %{z:.0f} m<extra></extra>",
    )


def figures(result: RouteResult) -> list[Chart]:
    """Give the satellites and the four figures, each under an open sky and shadowed."""
    t_s, levels, found = result.route.elapsed_s, result.levels, []
    limits = limits_m(result)
    for name in ("satellites", *FIGURES):
        open_sky, shadowed = (_gapped(each[name]) for each in (levels.open_sky, levels.shadowed))
        traces = [
            line("open sky", t_s, open_sky, line_color=GREEN),
            line("shadowed", t_s, shadowed, line_color=BLUE),
        ]
        if name == "satellites":
            caption = "Amber marks a caution, and red a warning. A gap in a line has no level."
            chart = over_time("Satellites", "Count", traces, caption=caption)[0]
        else:
            limit_m = limits[name]
            dashed = {"color": RED, "dash": "dash", "width": 1}
            traces.append(line("limit", t_s[[0, -1]], _gapped(np.full(2, limit_m)), line=dashed))
            if not (drawn := over_time(TITLES[name], "m", traces)):
                continue
            chart = drawn[0]
            chart.figure.update_yaxes(rangemode="tozero")
            if (shadowed > _SHOWN_LIMITS * limit_m).any():
                chart.figure.update_yaxes(range=[0, _SHOWN_LIMITS * limit_m])
        chart.figure.update_layout(shapes=_bands(result), showlegend=True)
        found.append(chart)
    return found


def _gapped(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _bands(result: RouteResult) -> list[dict[str, object]]:
    t_s, warned = result.route.elapsed_s, result.flags.warning != 0
    half_s = t_s[1] / 2
    look = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.18, "layer": "below"}
    return [
        {"x0": t_s[run][0] - half_s, "x1": t_s[run][-1] + half_s, "fillcolor": colour, **look}
        | {"line": {"width": 0}}
        for colour, rows in ((RED, warned), (ORANGE, (result.flags.caution != 0) & ~warned))
        for run in runs(rows)[:_MOST_BANDS]
    ]


def motion(result: RouteResult) -> list[Chart]:
    route, t_s = result.route, result.route.elapsed_s
    euler_deg, heights = np.degrees(route.euler_rad), [line("route", t_s, route.llh[:, 2])]
    if result.ground_height_m is not None:
        heights.append(line("ground", t_s, result.ground_height_m, line_color=charts.GREY))
    return [
        *over_time("Bank and pitch", "°", charts.lines(("bank", "pitch"), t_s, euler_deg[:, :2])),
        *over_time("Heading", "°", [line("heading", t_s, euler_deg[:, 2])]),
        *over_time("Height above the ellipsoid", "m", heights),
    ]


def scan(starts: Records) -> Chart:
    times, ratio = np.array([utc(t_ns)[:-1] for t_ns in starts["t_ns"]]), starts["worst_over_limit"]
    good = starts["available_percent"] == 100.0
    bars = [
        go.Bar(
            x=times[rows],
            y=100 * np.minimum(ratio[rows], _SHOWN_LIMITS),
            customdata=starts["available_percent"][rows],
            name=name,
            marker={"color": colour, "line_width": 0},
            hovertemplate="%{x}: available on %{customdata:.1f}%<extra></extra>",
        )
        for name, colour, rows in (("available throughout", GREEN, good), ("not", RED, ~good))
    ]
    axes = {"xaxis_title": "Start (UTC)", "yaxis_title": "% of its limit", "showlegend": True}
    drawn = figure(bars, 280, barmode="overlay", bargap=0, **axes)
    caption = f"Bars stop at {_SHOWN_LIMITS:.0%}, also where a flight has an instant with no level."
    return Chart("Each flight's worst figure", drawn, caption=caption)
