"""A campaign's results table, summary and report."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from msgspec.structs import astuple

from hil.analysis import page
from hil.analysis.stanford import Stanford
from hil.analysis.stanford_chart import stanford_chart
from hil.campaign.outcome import Figures, Outcome
from hil.campaign.plan import Run
from hil.outputs.staged_file import staged_texts
from hil.plain_text import csv_text

Results = Sequence[tuple[Run, Outcome]]
TABLE, REPORT = "results.csv", "report.html"
HEADINGS = (
    "Fault", "Setting", "Runs", "Failed", "Misleading rows", "Hazardous rows", "Worst error/level",
    "Available (%)", "Median VPL (m)", "False alerts", "Wrong exclusions", "Runs detected",
    "Runs excluded", "Exclusion (s), median/max", "Second (s), median/max",
)  # fmt: skip
_MAX_LISTED = 200


def write_results(results: Results, folder: Path, title: str) -> None:
    inputs = {file for run, _ in results for file in run.source.files}
    with staged_texts(folder, (TABLE, REPORT), list(inputs)) as write:
        write(_table(results), _report(results, title))


def verdict(results: Results) -> tuple[bool, str]:
    """Tell whether the campaign passed, and why. One that tested no row does not."""
    misleading, tested = (sum(_known(results, key)) for key in ("misleading_rows", "bounded_rows"))
    failed = sum(bool(outcome.figures.error) for _, outcome in results)
    text = (
        f"Runs: {len(results):,}, failed: {failed:,}. Misleading rows: {misleading:,} of the "
        f"{tested:,} with a level and a reference; hazardous: "
        f"{sum(_known(results, 'hazardous_rows')):,}. False alerts: "
        f"{sum(_known(results, 'false_alerts')):,} in "
        f"{sum(_known(results, 'fault_free_epochs')):,} fault-free epochs."
    )
    broken = sum(bool(trouble(outcome, run.allowed_s)) for run, outcome in results)
    if any(run.allowed_s for run, _ in results):
        text += f" Runs that failed, or misled for longer than allowed: {broken:,}."
    return bool(tested) and not broken, text


def cautions(results: Results) -> list[str]:
    counts = {
        "Runs with a fault that met no data": sum(map(bool, _known(results, "idle_faults"))),
        "Runs with no level to test": _known(results, "bounded_rows").count(0),
    }
    return [f"{text}: {count:,}." for text, count in counts.items() if count]


def trouble(outcome: Outcome, allowed_s: float = 0.0) -> str:
    """Say what is wrong with a run, if anything."""
    figures = outcome.figures
    is_in_time = allowed_s > 0.0 and (figures.time_to_withdrawal_s or 0.0) <= allowed_s
    if figures.misleading_rows and not is_in_time:
        worst = f"up to {figures.worst_error_over_level:.2f} times the level"
        return f"misleading rows: {figures.misleading_rows:,}, {worst}"
    return f"failed: {figures.error}" if figures.error else ""


def by_fault_and_setting(results: Results) -> list[list[str]]:
    """Give the rows that go under ``HEADINGS``."""
    groups = defaultdict(list)
    for run, outcome in results:
        groups[run.fault_name, run.setting_name].append((run, outcome))
    faults = list(dict.fromkeys(fault for fault, _ in groups))
    in_order = sorted(groups, key=lambda names: faults.index(names[0]))
    return [[*names, *_summary(groups[names])] for names in in_order]


def _known(results: Results, name: str) -> list[Any]:
    values = (getattr(outcome.figures, name) for _, outcome in results)
    return [value for value in values if value is not None]


def _summary(group: Results) -> list[str]:
    def cell(name: str, combine: Callable[[list[Any]], Any] = sum, style: str = ",") -> str:
        return format(combine(values), style) if (values := _known(group, name)) else "-"

    def delay(name: str) -> str:
        return f"{cell(name, median, '.1f')} / {cell(name, max, '.1f')}".replace("- / -", "-")

    return [
        f"{len(group):,}",
        f"{sum(bool(outcome.figures.error) for _, outcome in group):,}",
        cell("misleading_rows"),
        cell("hazardous_rows"),
        cell("worst_error_over_level", max, ".2f"),
        cell("availability_percent", lambda values: sum(values) / len(values), ".1f"),
        cell("vpl_median_m", median, ".1f"),
        cell("false_alerts"),
        cell("wrong_exclusions"),
        f"{len(_known(group, 'time_to_detection_s')):,}",
        f"{len(_known(group, 'time_to_exclusion_s')):,}",
        delay("time_to_exclusion_s"),
        delay("time_to_second_exclusion_s"),
    ]


def _table(results: Results) -> str:
    rows: list[tuple] = [("source", "seed", "fault", "setting", *Figures.__struct_fields__)]
    for run, outcome in results:
        values = [round(v, 4) if isinstance(v, float) else v for v in astuple(outcome.figures)]
        rows.append((run.source_name, run.seed, run.fault_name, run.setting_name, *values))
    return csv_text(rows)


def _diagrams(results: Results) -> str:
    """Sum the diagrams of each axis. Those for different alert limits stay apart."""
    sums: dict[tuple[str, float | None], Stanford] = {}
    for _, outcome in results:
        for axis, diagram in outcome.diagrams.items():
            key, whole = (axis, diagram.limit_m), diagram.whole()
            sums[key] = sums[key] + whole if key in sums else whole
    return page.plots(
        chart
        for (axis, limit_m), whole in sums.items()
        for chart in stanford_chart(f"{axis} ({limit_m:g} m)" if limit_m else axis, whole)
    )


def _report(results: Results, title: str) -> str:
    passed, text = verdict(results)
    heading = page.paragraph(text, "good" if passed else "bad")
    heading += "".join(page.paragraph(caution, "note") for caution in cautions(results))
    troubled = [
        (str(run), why) for run, outcome in results if (why := trouble(outcome, run.allowed_s))
    ]
    listed = page.table(("Run", "Trouble"), troubled[:_MAX_LISTED], "events") if troubled else ""
    if len(troubled) > _MAX_LISTED:
        listed += page.paragraph(f"These are {_MAX_LISTED} of {len(troubled):,}; see {TABLE}.")
    sections = {
        "All runs": _diagrams(results),
        "By fault and setting": page.table(HEADINGS, by_fault_and_setting(results), "numbers wide"),
        "Misleading and failed runs": listed,
    }
    settings = dict.fromkeys(run.setting_name for run, _ in results)
    for name in settings if len(settings) > 1 else ():
        sections[f"Setting {name}"] = _diagrams([r for r in results if r[0].setting_name == name])
    return page.document(title, heading, sections, (0.0, 1.0))
