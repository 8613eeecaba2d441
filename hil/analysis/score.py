"""Scoring a solution against a reference, from files or from rows in memory."""

import os

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from fusion.numerics.arrays import Records
from hil.analysis import wording
from hil.analysis.comparison import EVERY_ROW, Options, compare
from hil.analysis.details import limits_of_run
from hil.analysis.figures import LPV200, AlertLimits, Score, summarise
from hil.analysis.track_file import Where, read_track
from hil.plain_text import harmless


def score(
    solution_path: str | os.PathLike[str],
    reference_path: str | os.PathLike[str],
    options: Options = EVERY_ROW,
    *,
    where: Where | None = None,
    limits: AlertLimits | None = None,
) -> Score:
    """Score two files. The alert limits default to those of the run, or else LPV-200."""
    solution, reference = read_track(solution_path), read_track(reference_path, where, words=False)
    return summarise(compare(solution, reference, options), limits or limits_of_run(solution_path))


def score_rows(
    rows: Records, truth: Records, options: Options = EVERY_ROW, limits: AlertLimits = LPV200
) -> Score:
    """Score ``SOLUTION_DTYPE`` rows."""
    return summarise(compare(rows, truth, options), limits)


def render(score: Score) -> RenderableType:
    errors = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, heading in enumerate(wording.ERROR_HEADINGS):
        errors.add_column(heading, justify="right" if place else "left")
    for row in wording.error_table(score):
        errors.add_row(*row)
    facts = Table.grid(padding=(0, 2))
    alarming = {"Misleading rows": score.misleading_rows, "Hazardous rows": score.hazardous_rows}
    for label, text in wording.facts(score):
        style = "bold red" if alarming.get(label) else None
        facts.add_row(label, Text(harmless(text)), style=style)
    notes = (Text(f"note: {harmless(note)}", "yellow") for note in score.notes)
    return Group(errors, "", facts, *notes)
