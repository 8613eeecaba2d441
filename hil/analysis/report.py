"""A solution's report: one HTML file that works offline."""

import os
from pathlib import Path

from fusion.earth.time import NS_PER_S, WEEK_S
from fusion.numerics.arrays import Floats
from hil.analysis import detail_charts, page, solution_charts, wording
from hil.analysis.charts import Chart
from hil.analysis.comparison import EVERY_ROW, Comparison, Options, choose, compare
from hil.analysis.details import Details, limits_of_run, read_details
from hil.analysis.figures import AlertLimits, Score, availability_percent, summarise
from hil.analysis.stanford import stanford
from hil.analysis.stanford_chart import stanford_chart
from hil.analysis.track import Track
from hil.analysis.track_file import Where, read_track
from hil.outputs.details_file import details_path
from hil.outputs.staged_file import StagedFile

_MAX_EVENTS = 2000
_MAX_MESSAGE_CHARACTERS = 600
_SEVERITIES = {"error": 0, "warning": 1}
_MARGIN_S = 1.0


def write_report(
    solution_path: str | os.PathLike[str],
    reference_path: str | os.PathLike[str] | None,
    out_path: str | os.PathLike[str],
    options: Options = EVERY_ROW,
    *,
    where: Where | None = None,
    limits: AlertLimits | None = None,
) -> None:
    """Write the report, with what the details file beside the solution holds, if there is one."""
    paths = solution_path, reference_path, details_path(solution_path)
    inputs = [str(path) for path in paths if path]
    with StagedFile(Path(out_path), inputs) as file:
        whole = read_track(solution_path)
        errors, about = None, "No reference was given, so errors are not shown."
        if reference_path is not None:
            errors = compare(whole, read_track(reference_path, where, words=False), options)
            about = f"Reference: {Path(reference_path).name}"
            for column, values in (where or {}).items():
                about += f", where {column} is {' or '.join(f'{value:g}' for value in values)}"
        solution = errors.solution if errors else choose(whole, options)
        t_ns = solution.rows["t_ns"]
        # What happened before the first fix belongs to a report that starts at it.
        first_s = -float("inf") if t_ns[0] == whole.rows["t_ns"][0] else -_MARGIN_S
        last_s = (t_ns[-1] - t_ns[0]) / NS_PER_S + _MARGIN_S
        details = read_details(solution_path, t_ns[0] / NS_PER_S, first_s, last_s)
        limits = limits or limits_of_run(solution_path)
        file.add_text(_document(solution, errors, details, limits, about))


def _document(
    solution: Track, errors: Comparison | None, details: Details, limits: AlertLimits, about: str
) -> str:
    rows = solution.rows
    t_s = (rows["t_ns"] - rows["t_ns"][0]) / NS_PER_S
    score = summarise(errors, limits) if errors else None
    heading = page.paragraph(f"{solution.span()}. Time runs from the first row.", "quiet")
    heading += page.paragraph(about, "quiet") + (_verdict(score) if score else "")
    for note in (*(score.notes if score else solution.notes), *details.notes):
        heading += page.paragraph(note, "note")
    if score:
        summary = page.table(wording.ERROR_HEADINGS, wording.error_table(score), "numbers")
        summary += page.table((), wording.facts(score), "facts")
    else:
        available = wording.percent(availability_percent(rows, limits))
        facts = [
            ("Rows", f"{len(rows):,}, over {t_s[-1]:.1f} s"),
            ("Availability", f"{available} for {wording.operation(limits)}"),
        ]
        summary = page.table((), facts, "facts timed")
    maps = [solution_charts.ground_track(t_s, rows, errors), *detail_charts.sky_plot(details)]
    sections = {
        "Summary": summary,
        "Track": page.plots(maps),
        "Integrity": page.plots(_integrity(t_s, solution, errors, limits)),
        "Errors": page.plots(solution_charts.error_components(t_s, errors)) if errors else "",
        "Motion": page.plots(solution_charts.motion(t_s, rows)),
        "Satellites": page.plots(detail_charts.satellites(t_s, rows, details)),
        "Biases": page.plots(detail_charts.biases(details)),
        "Events": _events(details, rows["t_ns"][0] / NS_PER_S),
    }
    return page.document(Path(solution.name).name, heading, sections, (0.0, float(t_s[-1]) or 1.0))


def _verdict(score: Score) -> str:
    if score.misleading_rows is None:
        return page.paragraph("No compared row has a level, so integrity is not tested.", "note")
    tested = f"{score.bounded_rows:,} rows that have a level and a reference"
    if score.misleading_rows:
        text = f"The error exceeds its level on {score.misleading_rows:,} of the {tested}."
        return page.paragraph(f"{text} Hazardous rows: {score.hazardous_rows:,}.", "bad")
    if score.offset_removed:
        return ""
    return page.paragraph(f"The protection levels hold on all {tested}.", "good")


def _integrity(
    t_s: Floats, solution: Track, errors: Comparison | None, limits: AlertLimits
) -> list[Chart]:
    rows = solution.rows
    timed, diagrams = [solution_charts.states(t_s, rows)], []
    for axis, level_m, error_m, limit_m in (
        ("Horizontal", rows["hpl_m"], errors.horizontal_m if errors else None, limits.hal_m),
        ("Vertical", rows["vpl_m"], errors.vertical_m if errors else None, limits.val_m),
    ):
        timed += solution_charts.against_level(axis, t_s, level_m, error_m, limit_m)
        if error_m is not None:
            diagrams += stanford_chart(axis, stanford(error_m, level_m, limit_m))
    return timed + diagrams


def _events(details: Details, origin_s: float) -> str:
    events = details.events
    if not events:
        return ""
    gravest = sorted(range(len(events)), key=lambda n: _SEVERITIES.get(events[n][1].severity, 2))
    rows = []
    for t_s, event in (events[n] for n in sorted(gravest[:_MAX_EVENTS])):
        timed = t_s > -float("inf")
        times = (f"{t_s:.1f}", f"{(origin_s + t_s) % WEEK_S:.1f}") if timed else ("", "")
        rows.append((*times, event.severity, event.kind, event.message[:_MAX_MESSAGE_CHARACTERS]))
    headings = "Time (s)", "GPS s of week", "Severity", "Kind", "Message"
    listed = page.table(headings, rows, "events")
    if len(events) > _MAX_EVENTS:
        note = f"These are the gravest {_MAX_EVENTS:,} of {len(events):,}."
        listed += page.paragraph(note, "note")
    return listed
