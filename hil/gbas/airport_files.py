"""An airport's summary, table of levels and page."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from fusion.earth.time import NS_PER_S, WEEK_NS, describe
from hil.analysis import page
from hil.analysis.charts import RED, Chart, line, lines, over_time
from hil.gbas.airport import AirportResult, AirportSummary
from hil.prediction.map_files import metres

FILES = "summary.json", "levels.csv", "airport.html"
HEADINGS = (
    "Bias bound", "Available", "Mean VPL", "Worst VPL", "Worst LPL", "Outages", "Longest (s)",
)  # fmt: skip


def texts(result: AirportResult) -> tuple[str, str, str]:
    """Give what each of ``FILES`` holds."""
    summary = msgspec.json.format(msgspec.json.encode(result.summary)).decode() + "\n"
    return summary, "".join(_level_lines(result)), _document(result)


def bound_rows(summary: AirportSummary) -> list[list[str]]:
    return [
        [
            name,
            # Rounded down, so that 100% means no outage.
            f"{math.floor(100 * own.availability_percent + 1e-9) / 100:.2f}%",
            *map(metres, (own.mean_vpl_m, own.worst_vpl_m, own.worst_lpl_m)),
            str(own.outages),
            f"{own.longest_outage_s:,.10g}",
        ]
        for name, own in summary.bounds.items()
    ]


def facts(result: AirportResult) -> list[tuple[str, str]]:
    plan, summary, counts = result.plan, result.summary, result.satellites
    airport, point, errors = plan.airport, plan.study.settings.approach, plan.study.settings.errors
    sources = ", ".join(f"{system} = {name}" for system, name in summary.constellations.items())
    undated = "" if airport.start else ", the orbits' own date; airport.start sets another"
    inflated = summary.inflated_sigma_vig_mm_per_km
    inflation = "needs single-frequency ranges"
    if inflated is not None:
        inflation = f"sigma_vig becomes {inflated:.2f} mm/km"
    return [
        ("Aircraft", f"{point.height_m:g} m high, {point.to_station_m:,.0f} m from the station"),
        ("Limits", f"VAL {summary.val_m:.2f} m, LAL {summary.lal_m:.2f} m"),
        ("Ranges", f"{errors.ranges}, smoothed over {errors.smoothing_s:g} s"),
        ("Inflation", inflation),
        ("Satellites", f"{counts.min()} to {counts.max()} in view; {sources}"),
        ("Time", f"{airport.duration_s:,.10g} s from {describe(plan.sky.start_ns)}{undated}"),
    ]


def _level_lines(result: AirportResult) -> Iterator[str]:
    names = (f"{level}_{name}_m" for name in result.summary.bounds for level in ("vpl", "lpl"))
    yield ",".join(("gps_week", "gps_tow_s", "satellites", *names)) + "\n"
    levels_m = np.hstack(list(result.levels_m))
    for t_ns, count, row_m in zip(result.plan.t_ns, result.satellites, levels_m, strict=True):
        week, tow_ns = divmod(int(t_ns), WEEK_NS)
        cells = (f"{each_m:.3f}" if each_m < math.inf else "" for each_m in row_m.tolist())
        yield f"{week},{tow_ns / NS_PER_S},{count},{','.join(cells)}\n"


def _document(result: AirportResult) -> str:
    plan, summary = result.plan, result.summary
    t_s = (plan.t_ns - plan.t_ns[0]) / NS_PER_S
    charts: list[Chart] = []
    for axis, (level, limit) in enumerate((("VPL", "VAL"), ("LPL", "LAL"))):
        levels_m = np.nan_to_num(result.levels_m[..., axis].T, posinf=np.nan)
        traces = lines(list(summary.bounds), t_s, levels_m)
        limit_m = np.full(len(t_s), plan.limits_m[axis])
        traces.append(line(limit, t_s, limit_m, line_color=RED, line_dash="dash"))
        charts += over_time(level, "m", traces, 320)
    in_view = line("In view", t_s, result.satellites.astype(float))
    charts += over_time("Satellites in view", "", [in_view])
    heading = page.paragraph("GBAS availability under each bound on an anomalous troposphere.")
    heading += "".join(page.paragraph(f"Warning: {text}.", "note") for text in summary.warnings)
    sections = {
        "Availability": page.table(HEADINGS, bound_rows(summary), "numbers timed")
        + page.table((), facts(result), "facts timed"),
        "Levels": page.plots(charts),
    }
    span_s = 0.0, max(float(t_s[-1]), 1.0)
    return page.document(plan.study.file.path.name, heading, sections, span_s)
