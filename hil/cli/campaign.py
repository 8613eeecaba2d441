"""``navfuse campaign``"""

import functools
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import Overrides, argument, option
from hil.cli.progress import counting
from hil.plain_text import harmless, say, warn

if TYPE_CHECKING:
    from hil.campaign.ledger import Ledger
    from hil.campaign.outcome import AnyRun, Outcome
    from hil.config.toml_file import ConfigFile

_SHOWN = (0, 1, 2, 4, 7, 9, 13)
"""The columns of the report's table that fit a terminal."""


def campaign(
    config: Annotated[Path, argument("CONFIG", "The campaign's TOML file.")],
    out: Annotated[Path, option("DIR", "Write the results here, and resume from them.")],
    jobs: Annotated[
        int | None, option("N", "Local processes; by default one a core.", min=1, max=1024)
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on this Dask scheduler's workers.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Test the levels over many seeds, faults and settings, or search for their worst flight.

    It also sweeps a prediction's settings.
    """
    from hil.campaign import map_results, results
    from hil.campaign.ledger import Ledger
    from hil.campaign.maps import has_maps, plan_maps
    from hil.campaign.plan import plan
    from hil.config.toml_file import ConfigFile

    if jobs and scheduler:
        raise InputError("--jobs counts local processes, and cannot go with --scheduler")
    if "search" in (file := ConfigFile(config, overrides or ())).tables:
        raise typer.Exit(0 if _search(file, out, jobs, scheduler) else 1)
    if has_maps(file):
        maps = plan_maps(file)
        for warning in map_results.warnings(maps):
            warn(warning)
        _make(maps, ledger := Ledger(out), jobs, scheduler)
        mapped = [(run, ledger.done[run.key]) for run in maps]
        map_results.write_results(mapped, out, config.name)
        _print_table(map_results.overview(mapped), map_results.LABELS)
        passed = not any(outcome.figures.error for _, outcome in mapped)
    else:
        runs = plan(config, overrides or ())
        _make(runs, ledger := Ledger(out), jobs, scheduler)
        finished = [(run, ledger.done[run.key]) for run in runs]
        results.write_results(finished, out, config.name)
        rows = [list(results.HEADINGS), *results.by_fault_and_setting(finished)]
        _print_table([[row[place] for place in _SHOWN] for row in rows], labels=2)
        passed, text = results.verdict(finished)
        say(text, *results.cautions(finished), sep="\n")
    say(f"Wrote {out / results.TABLE} and {out / results.REPORT}")
    if not passed:
        raise typer.Exit(1)


def _search(file: "ConfigFile", out: Path, jobs: int | None, scheduler: str | None) -> bool:
    """Tell whether the levels withstood it."""
    from hil.campaign import results
    from hil.campaign.ledger import Ledger
    from hil.campaign.search import evolution, ladder, summary
    from hil.campaign.search.config import read_search

    # Opened with the first runs, so that a bad file leaves no folder behind.
    search, ledger = read_search(file), functools.cache(lambda: Ledger(out))

    def make(runs: "Sequence[AnyRun]") -> "list[Outcome]":
        _make(runs, ledger(), jobs, scheduler, quiet=True)
        return [ledger().done[run.key] for run in runs]

    passed = True
    if found := evolution.evolve(file.path, search, make):
        finished = [(each.trial.run, each.outcome) for each in found]
        results.write_results(finished, out, file.path.name)
        rows = summary.save_worst(found, search, out, file.path)
        _print_table([list(summary.HEADINGS), *rows], labels=1)
        passed, text = results.verdict(finished)
        say(text, *results.cautions(finished), sep="\n")
        say(
            f"Wrote {out / results.TABLE}, {out / results.REPORT} and the worst flights beside them"
        )
    if climbed := ladder.climb(file.path, search, make):
        _print_table([list(ladder.HEADINGS), *ladder.smallest_caught(climbed)], labels=2)
        passed &= not any(outcome.figures.error for _, outcome in climbed)
    return passed


def _make(
    runs: "Sequence[AnyRun]",
    ledger: "Ledger",
    jobs: int | None,
    scheduler: str | None,
    quiet: bool = False,
) -> None:
    """Add to the ledger the runs that it lacks."""
    from hil.campaign import results, workers
    from hil.node.startup import compiling_notice

    due = {run.key: run for run in runs if run.key not in ledger.done}
    kept = sum(run.key in ledger.done for run in runs)
    say(f"Runs: {len(runs):,}, of which done before: {kept:,}", file=sys.stderr, flush=True)
    if todo := list(due.values()):
        if not scheduler:
            with compiling_notice():
                workers.compile_for(todo)
        outcomes = workers.on_cluster(todo, scheduler) if scheduler else workers.locally(todo, jobs)
        try:
            with closing(outcomes), counting(len(todo), "Running") as advance:
                for outcome in outcomes:
                    ledger.add(outcome)
                    if not quiet and (trouble := results.trouble(outcome)):
                        say(f"{due[outcome.key]}: {trouble}", file=sys.stderr, flush=True)
                    advance()
        except KeyboardInterrupt:
            say("Interrupted; the same command takes up the rest.", file=sys.stderr)
            raise


def _print_table(rows: list[list[str]], labels: int) -> None:
    """The first ``labels`` columns are text, and the rest numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(rows[0]):
        heading = title.replace(" ", "\n", 1).replace(", ", ",\n")
        table.add_column(heading, justify="right" if place >= labels else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
