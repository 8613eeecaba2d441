"""What a search found: a row for each threat, and its worst flights as scenario files."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from hil.campaign.results import trouble
from hil.campaign.search.config import Search
from hil.campaign.search.evolution import Found, worst_first
from hil.outputs.staged_file import staged_texts

HEADINGS = (
    "Threat", "Flights", "Broken", "Worst error/level", "Longest misleading (s)", "With levels (%)",
    "False alerts", "Stopped",
)  # fmt: skip


def save_worst(found: Sequence[Found], search: Search, folder: Path, path: Path) -> list[list[str]]:
    """Save each threat's worst flights, and give the rows under ``HEADINGS``."""
    rows, texts = [], {}
    for threat in dict.fromkeys(search.threats):
        own = worst_first(found, threat)
        figures = [each.outcome.figures for each in own]
        whole = [each for each in own if not _why_stopped(each)]
        kept = {f"{threat}-{rank}.toml": each for rank, each in enumerate(whole[: search.keep], 1)}
        if stopped := [each for each in own if _why_stopped(each)]:
            kept[f"{threat}-stopped.toml"] = stopped[0]
        for name, each in kept.items():
            texts[name] = each.trial.scenario_toml(folder / name, _remark(each))
        rows.append(
            [
                threat,
                f"{len(own):,}",
                f"{sum(bool(trouble(each.outcome, each.trial.run.allowed_s)) for each in own):,}",
                f"{max(each.worst_error_over_level or 0.0 for each in figures):.2f}",
                f"{max(each.time_to_withdrawal_s or 0.0 for each in figures):.1f}",
                f"{fmean(each.level_percent or 0.0 for each in figures):.1f}",
                f"{sum(each.false_alerts or 0 for each in figures):,}",
                f"{len(stopped):,}",
            ]
        )
    with staged_texts(folder, texts, [str(path)]) as write:
        write(*texts.values())
    return rows


def _why_stopped(found: Found) -> str:
    return found.outcome.figures.error or found.outcome.stop


def _remark(found: Found) -> str:
    figures, run = found.outcome.figures, found.trial.run
    remark = (
        f"{run}: error over level {figures.worst_error_over_level or 0.0:.3f}, misleading for "
        f"{figures.time_to_withdrawal_s or 0.0:.2f} s ({run.allowed_s:g} s allowed)"
    )
    return f"{remark}; a replay stops: {why}" if (why := _why_stopped(found)) else remark
