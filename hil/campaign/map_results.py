"""The results table and report of a campaign of maps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from hil.analysis import page
from hil.analysis.charts import Chart, figure
from hil.campaign.maps import MapRun, shown
from hil.campaign.outcome import Outcome
from hil.campaign.results import REPORT, TABLE
from hil.outputs.staged_file import staged_texts
from hil.plain_text import csv_text
from hil.prediction.map_charts import availability_chart
from hil.prediction.map_files import CREDIT, FIGURE_TITLES, metres
from hil.prediction.world_map import Summary

Results = Sequence[tuple[MapRun, Outcome]]
LABELS = 2
"""How many columns of the overview are text."""
_MOST_MAPS = 24
_FIGURES = (
    "coverage_percent", "coverage_95_percent", "mean_availability_percent",
    "least_availability_percent", *(f"median_{name}" for name in FIGURE_TITLES),
)  # fmt: skip


def write_results(results: Results, folder: Path, title: str) -> None:
    inputs = {file for run, _ in results for file in (str(run.path), *run.almanacs)}
    with staged_texts(folder, (TABLE, REPORT), list(inputs)) as write:
        write(_table(results), _report(results, title))


def warnings(runs: Sequence[MapRun]) -> list[str]:
    return list(dict.fromkeys(text for run in runs for text in run.warnings))


def overview(results: Results) -> list[list[str]]:
    """Give headings, then a row for each map."""
    rows = [
        ["Prediction", "Swept", "Coverage (%)", "Of 95% (%)", "Available (%)", "Median VPL (m)"]
    ]
    for run, outcome in results:
        cells = ["failed", "-", "-", "-"]
        if outcome.mapped:
            summary = outcome.mapped.summary
            cells = [
                *(f"{share:.2f}" for share in _figures(summary)[:3]),
                metres(summary.vpl_m.median),
            ]
        rows.append([run.name, run.label, *cells])
    return rows


def _figures(summary: Summary) -> list[Any]:
    return [
        summary.coverage_percent,
        summary.coverage_by_availability["95"],
        summary.mean_availability_percent,
        summary.least_availability_percent,
        *(getattr(summary, name).median for name in FIGURE_TITLES),
    ]


def _table(results: Results) -> str:
    keys = list(dict.fromkeys(key for run, _ in results for key in run.swept))
    rows: list[tuple] = [("prediction", *keys, *_FIGURES, "error")]
    for run, outcome in results:
        figures = _figures(outcome.mapped.summary) if outcome.mapped else [None] * len(_FIGURES)
        swept = (shown(run.swept.get(key, "")) for key in keys)
        rows.append((run.name, *swept, *figures, outcome.figures.error))
    return csv_text(rows)


def _curves(results: Results) -> Iterator[Chart]:
    """Plot coverage against each prediction's longest list, a line for each choice of the rest."""
    points: dict[str, list[tuple[dict[str, str], float]]] = defaultdict(list)
    for run, outcome in results:
        if outcome.mapped and run.swept:
            swept = {key: escape(shown(value), quote=False) for key, value in run.swept.items()}
            points[run.name].append((swept, outcome.mapped.summary.coverage_percent))
    for name, own in points.items():
        along = max(own[0][0], key=lambda key: len({swept[key] for swept, _ in own}))
        lines = defaultdict(list)
        for swept, coverage in own:
            rest = " ".join(f"{key}={value}" for key, value in swept.items() if key != along)
            lines[rest].append((swept[along], coverage))
        traces = [
            go.Scatter(
                x=[x for x, _ in line], y=[y for _, y in line], name=rest, showlegend=bool(rest)
            )
            for rest, line in lines.items()
        ]
        axes = {"xaxis": {"title": along, "type": "category"}, "yaxis_title": "Coverage (%)"}
        yield Chart(name, figure(traces, 300, **axes).update_traces(mode="lines+markers"))


def _maps(results: Results) -> str:
    kept = [(run, o.mapped) for run, o in results if o.mapped and o.mapped.availability_percent]
    charts = [
        availability_chart(
            str(run),
            mapped.grid,
            np.reshape(mapped.availability_percent, (mapped.grid.rows, -1)),
            mapped.summary.required_availability_percent,
        )
        for run, mapped in kept[:_MOST_MAPS]
    ]
    note = f"These are {len(charts)} of {len(results):,} maps. " * (len(charts) < len(results))
    return page.plots(charts) + page.paragraph(note + CREDIT, "quiet") if charts else ""


def _report(results: Results, title: str) -> str:
    failed = [(str(run), o.figures.error) for run, o in results if o.figures.error]
    heading = page.paragraph(
        f"Maps: {len(results):,}, failed: {len(failed):,}.", "bad" * bool(failed)
    )
    notes = dict.fromkeys(t for _, o in results if o.mapped for t in o.mapped.summary.warnings)
    heading += "".join(page.paragraph(f"Warning: {text}.", "note") for text in notes)
    headings, *rows = overview(results)
    sections = {
        "Coverage": page.table(headings, rows, "numbers timed") + page.plots(_curves(results)),
        "Availability": _maps(results),
        "Failed maps": page.table(("Map", "Error"), failed, "events") if failed else "",
    }
    return page.document(title, heading, sections, (0.0, 1.0))
