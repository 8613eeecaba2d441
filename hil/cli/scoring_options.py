"""The options that ``score`` and ``report`` share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import positive

if TYPE_CHECKING:
    from hil.analysis.comparison import Options
    from hil.analysis.figures import AlertLimits

_ROWS, _REFERENCE, _LIMITS = "Which rows", "The reference", "Alert limits"


def _within_week(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 604_800:
        raise typer.BadParameter("give seconds from 0 to 604800")
    return value


def _time(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, callback=_within_week, help=text, rich_help_panel=_ROWS)


def _size(metavar: str, text: str, panel: str) -> object:
    return typer.Option(metavar=metavar, callback=positive, help=text, rich_help_panel=panel)


def _words(flag: str, metavar: str, text: str, panel: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


Solution = Annotated[Path, typer.Argument(metavar="SOLUTION", help="navfuse CSV or RTKLIB .pos.")]
Start = Annotated[float | None, _time("TOW", "From this GPS second of week.")]
End = Annotated[float | None, _time("TOW", "Up to this GPS second of week.")]
Skip = Annotated[float, _time("SECONDS", "Leave out so long from the first row.")]
Modes = Annotated[
    list[str] | None, _words("--mode", "MODE", "Only this mode; may be repeated.", _ROWS)
]
Where = Annotated[
    list[str] | None,
    _words("--where", "COLUMN=VALUE", "Trust only such rows: confirmed=1, Q=1,2.", _REFERENCE),
]
MaxGap = Annotated[
    float | None, _size("SECONDS", "The longest gap to interpolate across.", _REFERENCE)
]
LeverArm = Annotated[
    str | None, _words("--lever-arm", "F,R,D", "From the IMU to its point, in metres.", _REFERENCE)
]
RemoveOffset = Annotated[
    bool,
    typer.Option(
        "--remove-offset", help="Subtract the mean position error.", rich_help_panel=_REFERENCE
    ),
]
Operation = Annotated[
    str | None, _words("--operation", "NAME", "Default: that of the run, or lpv200.", _LIMITS)
]
Hal = Annotated[float | None, _size("METRES", "Horizontal alert limit.", _LIMITS)]
Val = Annotated[float | None, _size("METRES", "Vertical alert limit.", _LIMITS)]


def to_options(
    start: float | None,
    end: float | None,
    skip: float,
    modes: list[str] | None,
    *,
    max_gap: float | None,
    remove_offset: bool,
    lever_arm: str | None,
) -> "Options":
    from fusion.solution import Mode
    from hil.analysis.comparison import Options

    names = [name.strip() for text in modes or () for name in text.split(",")]
    for name in names:
        if name.upper() not in Mode.__members__:
            raise InputError(f"--mode {name}: give one of {', '.join(Mode.__members__).lower()}")
    arm_m = None
    if lever_arm is not None:
        values = _numbers(lever_arm)
        if len(values) != 3:
            raise InputError(f"--lever-arm {lever_arm}: give three numbers, as in 0.2,0,-0.7")
        arm_m = values[0], values[1], values[2]
    chosen = tuple(Mode[name.upper()] for name in names)
    return Options(start, end, skip, chosen, max_gap, remove_offset, arm_m)


def to_where(texts: list[str] | None) -> dict[str, list[float]]:
    where: dict[str, list[float]] = {}
    for text in texts or ():
        column, _, values = text.partition("=")
        if not (column.strip() and _numbers(values)):
            raise InputError(f"--where {text}: give a column and numbers, as in Q=1 or Q=1,2")
        where.setdefault(column.strip().lower(), []).extend(_numbers(values))
    return where


def to_limits(
    solution: Path, operation: str | None, hal_m: float | None, val_m: float | None
) -> "AlertLimits":
    from fusion.operations import OPERATIONS
    from hil.analysis.details import limits_of_run
    from hil.analysis.figures import AlertLimits

    if operation is not None and operation.lower() not in OPERATIONS:
        raise InputError(f"--operation {operation}: give one of {', '.join(OPERATIONS)}")
    limits = AlertLimits.of(operation.lower()) if operation else limits_of_run(solution)
    if hal_m or val_m:
        return AlertLimits("custom", hal_m or limits.hal_m, val_m or limits.val_m)
    return limits


def _numbers(text: str) -> list[float]:
    """Give none at all if one is bad."""
    try:
        values = [float(cell) for cell in text.split(",")]
    except ValueError:
        return []
    return values if all(map(math.isfinite, values)) else []
