"""A route's report, and the folder that holds it with the tables."""

import json
from pathlib import Path

from fusion.earth.time import describe
from fusion.prediction.windows import over_limit
from hil.analysis import page
from hil.outputs.staged_file import staged_texts
from hil.prediction import route_charts, route_summary
from hil.prediction.route_run import RouteResult
from hil.prediction.route_sky_plot import sky_plot
from hil.prediction.route_summary import Summary
from hil.prediction.route_tables import as_csv, route_columns, start_columns

_MOST_FLAGS, _MOST_WINDOWS = 300, 12


def write_route(result: RouteResult, summary: Summary, folder: Path) -> list[Path]:
    """Write every file or, if one of them is an input, none."""
    texts = {
        "route.csv": as_csv(route_columns(result)),
        "summary.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
        "report.html": document(result, summary),
    }
    if result.starts is not None:
        texts["starts.csv"] = as_csv(start_columns(result.starts))
    with staged_texts(folder, texts, result.inputs) as write:
        write(*texts.values())
    return [folder / name for name in texts]


def document(result: RouteResult, summary: Summary) -> str:
    t_s = result.route.elapsed_s
    whole = summary["availability_percent"] == 100.0
    heading = page.paragraph(f"{describe(result.route.t_ns[0])}, for {t_s[-1]:,g} s.", "quiet")
    heading += page.paragraph(route_summary.verdict(summary), "good" if whole else "bad")
    heading += "".join(page.paragraph(warning, "note") for warning in result.warnings)
    peaks = page.table(route_summary.PEAK_HEADINGS, route_summary.peak_rows(summary), "numbers")
    worst = int(over_limit(result.levels.shadowed, result.operation).argmax())
    sections = {
        "Summary": peaks + page.table((), _facts(result, summary), "facts"),
        "Track and sky": page.plots([route_charts.ground_track(result), sky_plot(result, worst)]),
        "Integrity": page.plots(route_charts.figures(result)),
        "Motion": page.plots(route_charts.motion(result)),
        "Constellations": _constellations(summary),
        "Take-off windows": _windows(result, summary),
        "Flags": _flags(summary),
        "Advice": _advice(summary),
    }
    return page.document(result.prediction.file.path.name, heading, sections, (0.0, float(t_s[-1])))


def _facts(result: RouteResult, summary: Summary) -> list[tuple[str, str]]:
    origin = "a recorded flight" if result.recorded else "waypoints"
    terrain = f"hides a satellite on {summary['terrain_percent']:.1f}% of the route"
    fewest = summary["fewest_satellites"], summary["open_fewest_satellites"]
    return [
        ("Route", f"{summary['rows']:,} rows, from {origin} in {Path(result.inputs[1]).name}"),
        ("Constellations", ", ".join(Path(name).name for name in result.sources.values())),
        ("Fewest satellites", "{} shadowed, {} under an open sky".format(*fewest)),
        ("Airframe", f"hides a satellite on {summary['airframe_percent']:.1f}% of the route"),
        ("Terrain", terrain if result.predictor.terrain else "not given, so it hides nothing"),
    ]


def _constellations(summary: Summary) -> str:
    if len(rows := route_summary.system_rows(summary)) < 2:
        return ""
    about = "The largest shadowed figures in metres, and in brackets the open sky at that instant."
    if any(each["peaks"]["vpl_m"]["open_sky"] is None for each in summary["by_constellations"]):
        about += (
            " A constellation alone has no level if its own failure (p_const) must be monitored."
        )
    table = page.table(route_summary.SYSTEM_HEADINGS, rows, "numbers timed")
    return table + page.paragraph(about, "quiet")


def _windows(result: RouteResult, summary: Summary) -> str:
    if result.starts is None:
        return ""
    rows = route_summary.window_rows(summary)[:_MOST_WINDOWS]
    body = page.paragraph(route_summary.scan_verdict(summary))
    body += page.plots([route_charts.scan(result.starts)])
    if rows:
        about = "The longest windows, with the best start's largest figures in metres."
        body += page.table(route_summary.WINDOW_HEADINGS, rows, "numbers timed")
        body += page.paragraph(f"{about} Starts between two scanned ones are not tried.", "quiet")
    return body


def _flags(summary: Summary) -> str:
    if not (flags := summary["flags"]):
        return page.paragraph("The route raises no caution and no warning.", "good")
    rows = [(f"{f['from_s']:g}", f"{f['to_s']:g}", f["flag"], f["cause"]) for f in flags]
    listed = page.table(("From (s)", "To (s)", "Flag", "Cause"), rows[:_MOST_FLAGS], "events")
    if len(rows) > _MOST_FLAGS:
        listed += page.paragraph(f"These are the first {_MOST_FLAGS} of {len(rows):,}.", "note")
    return listed


def _advice(summary: Summary) -> str:
    if not (rows := [(f"{each['elapsed_s']:g}", each["advice"]) for each in summary["advice"]]):
        return ""
    about = "Advice only. It keeps clear of flags and traffic, and takes no account of the ground."
    return page.table(("At (s)", "Advice"), rows, "events") + page.paragraph(about, "quiet")
