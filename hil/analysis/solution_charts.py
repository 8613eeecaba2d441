"""Charts of a solution and of its errors."""

import math

import numpy as np
import plotly.graph_objects as go

from fusion.numerics.arrays import Floats, Records
from fusion.solution import Integrity, Mode
from hil.analysis import charts
from hil.analysis.charts import Chart, figure, line, lines, over_time
from hil.analysis.comparison import Comparison
from hil.analysis.geodesy import ecef_of, in_ned
from hil.analysis.thinning import extremes, gaps

_NED = ("north", "east", "down")
_ANGLES = ("roll", "pitch", "yaw")
_MODE_COLOURS = (charts.SKY, charts.PURPLE, charts.BLUE, "#3d2c1e")
_INTEGRITY_COLOURS = (charts.GREEN, charts.ORANGE, charts.RED, charts.GREY)
_SMALLEST_SHOWN_M = 0.01


def ground_track(t_s: Floats, rows: Records, errors: Comparison | None) -> Chart:
    origin = rows["llh"][0]
    pos_e = ecef_of(rows["llh"])
    pos_n = in_ned(origin, pos_e - pos_e[0])
    telling = [pos_n[:, 0], pos_n[:, 1], *([errors.horizontal_m] if errors else [])]
    kept = np.unique(np.concatenate([*map(extremes, telling), gaps(t_s)]))
    breaks = np.searchsorted(kept, gaps(t_s))

    def path(name: str, points_n: Floats, **style: object) -> go.Scatter:
        north, east, _ = np.insert(points_n, breaks, np.nan, axis=0).T
        hover = "%{customdata:.1f} s<br>%{x:.1f} m east, %{y:.1f} m north"
        times_s = np.insert(t_s[kept], breaks, np.nan).astype(np.float32)
        trace = go.Scatter(x=east, y=north, name=name, mode="lines", line=style)
        return trace.update(customdata=times_s, hovertemplate=hover)

    # A long coast drifts without limit, and would shrink the rest to a dot.
    coasting = (rows["mode"][kept] == Mode.COASTING)[:, None]
    traces = [path("solution", np.where(coasting, np.nan, pos_n[kept]), color=charts.BLUE)]
    if coasting.any():
        coasting_n = np.where(coasting, pos_n[kept], np.nan)
        traces.append(path("coasting", coasting_n, color=charts.ORANGE))
        aided_n = pos_n[kept][~coasting[:, 0]]
        if len(aided_n) and np.ptp(pos_n, axis=0).max() > 3 * np.ptp(aided_n, axis=0).max():
            traces[-1].update(visible="legendonly", name="coasting (far off: click to show)")
    if errors:
        truth_n = pos_n[kept] - errors.position_n_m[kept]
        traces.insert(0, path("reference", truth_n, color="#c3c9d1", width=6))
    marker = {"color": charts.GREEN, "size": 10}
    traces.append(go.Scatter(x=[0], y=[0], name="start", mode="markers", marker=marker))
    north_axis = {"title": "North (m)", "scaleanchor": "x"}
    drawn = figure(traces, 460, xaxis_title="East (m)", yaxis=north_axis)
    lat_deg, lon_deg = np.degrees(origin[:2])
    caption = f"From latitude {lat_deg:.6f}, longitude {lon_deg:.6f}."
    return Chart("Ground track", drawn, caption=caption)


def states(t_s: Floats, rows: Records) -> Chart:
    traces = []
    bands = (("integrity", Integrity, _INTEGRITY_COLOURS), ("mode", Mode, _MODE_COLOURS))
    for field, kind, colours in bands:
        for member, colour in zip(kind, colours, strict=True):
            active = rows[field] == member
            if active.any():
                band = np.where(active, float(field == "mode"), np.nan)
                trace = line(member.name.lower(), t_s, band, hoverinfo="x+name")
                trace.update(
                    mode="lines+markers",
                    line={"color": colour, "width": 16},
                    marker={"symbol": "line-ns", "size": 11, "line": {"color": colour, "width": 1}},
                )
                traces.append(trace)
    axis = {"tickvals": [0, 1], "ticktext": ["integrity", "mode"], "range": [-0.6, 1.6]}
    drawn = figure(
        traces, 150, yaxis={**axis, "zeroline": False}, xaxis_title="Time (s)", showlegend=True
    )
    return Chart("Mode and integrity", drawn, timed=True)


def against_level(
    axis: str, t_s: Floats, level_m: Floats, error_m: Floats | None, limit_m: float
) -> list[Chart]:
    traces = [line("protection level", t_s, level_m, line_color=charts.ORANGE)]
    if error_m is not None:
        traces.append(line("error", t_s, error_m, line_color=charts.BLUE))
        beyond_m = np.where(error_m > level_m, error_m, np.nan)
        marker = {"color": charts.RED, "size": 6}
        traces.append(line("misleading", t_s, beyond_m, mode="markers", marker=marker))
    subject = "protection level" if error_m is None else "error and protection level"
    found = over_time(f"{axis} {subject}", "m", traces, 300)
    for chart in found:
        if math.isfinite(limit_m) and np.isfinite(level_m).any():
            style = {"color": charts.RED, "dash": "dash", "width": 1}
            chart.figure.add_scatter(
                x=t_s[[0, -1]], y=[limit_m] * 2, name="alert limit", mode="lines", line=style
            )
        shown_m = np.concatenate([trace.y for trace in chart.figure.data])
        low, high = np.log10(np.fmax([np.nanmin(shown_m), np.nanmax(shown_m)], _SMALLEST_SHOWN_M))
        chart.figure.update_yaxes(
            type="log", range=[low - 0.1, high + 0.2], dtick=1 if high - low > 2 else "D2"
        )
    return found


def motion(t_s: Floats, rows: Records) -> list[Chart]:
    euler_deg = np.degrees(rows["euler_rad"])
    yaw_deg = euler_deg[:, 2]
    yaw = line("yaw", t_s, yaw_deg, mode="markers", marker={"size": 2.5, "color": charts.GREEN})
    return [
        *over_time("Height above the ellipsoid", "m", [line("height", t_s, rows["llh"][:, 2])]),
        *over_time("Velocity", "m/s", lines(_NED, t_s, rows["vel_n_mps"])),
        *over_time("Roll and pitch", "deg", lines(_ANGLES[:2], t_s, euler_deg[:, :2])),
        *over_time("Yaw", "deg", [yaw]),
    ]


def error_components(t_s: Floats, errors: Comparison) -> list[Chart]:
    euler_deg = np.degrees(errors.euler_rad)
    yaw = line("yaw", t_s, euler_deg[:, 2], line_color=charts.GREEN)
    return [
        *over_time("Position error", "m", lines(_NED, t_s, errors.position_n_m)),
        *over_time("Velocity error", "m/s", lines(_NED, t_s, errors.velocity_n_mps)),
        *over_time("Roll and pitch error", "deg", lines(_ANGLES[:2], t_s, euler_deg[:, :2])),
        *over_time("Yaw error", "deg", [yaw]),
    ]
