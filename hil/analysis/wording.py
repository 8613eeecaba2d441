"""A score in words and rounded numbers, for the terminal and the report alike."""

import math

from hil.analysis.figures import AlertLimits, Score

ERROR_HEADINGS = ("Error", "RMS", "95%", "Max", "RMS / sigma")
_NOTHING = "-"


def error_table(score: Score) -> list[tuple[str, ...]]:
    """Give a row under ``ERROR_HEADINGS`` for each quantity that has a reference."""
    quantities = (
        ("Horizontal (m)", score.horizontal_m, 2, ("north", "east")),
        ("Vertical (m)", score.vertical_m, 2, ("down",)),
        ("Velocity (m/s)", score.velocity_mps, 3, ("velocity",)),
        ("Roll (deg)", score.roll_deg, 3, ("roll",)),
        ("Pitch (deg)", score.pitch_deg, 3, ("pitch",)),
        ("Yaw (deg)", score.yaw_deg, 3, ("yaw",)),
    )
    table: list[tuple[str, ...]] = []
    for title, size, digits, axes in quantities:
        if size:
            ratios = [ratio for axis in axes if (ratio := score.error_over_sigma[axis]) is not None]
            over_sigma = f"{math.hypot(*ratios) / len(ratios) ** 0.5:.2f}" if ratios else _NOTHING
            sizes = (f"{value:.{digits}f}" for value in (size.rms, size.p95, size.max))
            table.append((title, *sizes, over_sigma))
    return table


def facts(score: Score) -> list[tuple[str, str]]:
    """Give the other figures, each with its label."""
    mean = ", ".join(f"{value:+.2f} {axis}" for axis, value in score.mean_error_m.items())
    compared = f"{score.compared_rows:,} of {score.rows:,} rows, over {score.duration_s:.1f} s"
    lines = [
        ("Compared", compared),
        ("Modes", shares(score.mode_rows)),
        ("Offset removed (m)" if score.offset_removed else "Mean error (m)", mean),
    ]
    if not score.level_percent:
        return [*lines, ("Levels", "none given, so integrity is not tested")]
    levels = (("HPL", score.hpl_m), ("VPL", score.vpl_m))
    medians = ", ".join(f"{name} {size.median:.1f} m" for name, size in levels if size)
    lines.append(("Levels", f"on {percent(score.level_percent)} of rows; median {medians}"))
    available = percent(score.availability_percent)
    lines.append(("Availability", f"{available} for {operation(score.alert_limits)}"))
    if score.misleading_rows is None:
        return [*lines, ("Misleading rows", "not tested: no row with a level has a reference")]
    misleading = f"{score.misleading_rows:,} of {score.bounded_rows:,}"
    if score.misleading_rows:
        misleading += f", for up to {score.longest_misleading_s:.2f} s"
    alert = f"{score.time_to_alert_s:.2f} s" if score.hazardous_rows else "no alert was due"
    return [
        *lines,
        ("Misleading rows", misleading),
        ("Hazardous rows", f"{score.hazardous_rows:,}"),
        ("Worst error / level", f"{score.worst_error_over_level:.2f}"),
        ("Time to alert", alert),
    ]


def operation(limits: AlertLimits) -> str:
    vertical = f", VAL {limits.val_m:g} m" if math.isfinite(limits.val_m) else ""
    return f"{limits.operation} (HAL {limits.hal_m:g} m{vertical})"


def percent(value: float) -> str:
    """Round, but never to all or nothing."""
    return f"{min(max(value, 0.1), 99.9):.1f}%" if 0.0 < value < 100.0 else f"{value:.0f}%"


def shares(counts: dict[str, int]) -> str:
    total = sum(counts.values())
    return ", ".join(f"{name} {percent(100 * n / total)}" for name, n in counts.items() if n)
