"""The options that ``score`` and ``report`` share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion.errors import InputError
from hil.cli.options import above_zero, argument, option

if TYPE_CHECKING:
    from hil.analysis.comparison import Options
    from hil.analysis.figures import AlertLimits

_ROWS: Any = {"rich_help_panel": "Which rows"}
_REFERENCE: Any = {"rich_help_panel": "The reference"}
_LIMITS: Any = {"rich_help_panel": "Alert limits"}


def _within_week(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 604_800:
        raise typer.BadParameter("give seconds from 0 to 604800")
    return value


def _time(metavar: str, text: str) -> object:
    return option(metavar, text, callback=_within_week, **_ROWS)


Solution = Annotated[Path, argument("SOLUTION", "navfuse CSV or RTKLIB .pos.")]


@dataclass(frozen=True)
class Scoring:
    """The options as they were given."""

    start: Annotated[float | None, _time("TOW", "From this GPS second of week.")] = None
    end: Annotated[float | None, _time("TOW", "Up to this GPS second of week.")] = None
    skip: Annotated[float, _time("SECONDS", "Leave out so long from the first row.")] = 0.0
    mode: Annotated[
        list[str] | None, option("MODE", "Only this mode; may be repeated.", "--mode", **_ROWS)
    ] = None
    where: Annotated[
        list[str] | None,
        option("COLUMN=VALUE", "Trust only such rows: confirmed=1, Q=1,2.", **_REFERENCE),
    ] = None
    max_gap: Annotated[
        float | None, above_zero("SECONDS", "The longest gap to interpolate across.", **_REFERENCE)
    ] = None
    lever_arm: Annotated[
        str | None, option("F,R,D", "From the IMU to its point, in metres.", **_REFERENCE)
    ] = None
    remove_offset: Annotated[
        bool,
        typer.Option("--remove-offset", help="Subtract the mean position error.", **_REFERENCE),
    ] = False
    operation: Annotated[
        str | None, option("NAME", "Default: that of the run, or lpv200.", **_LIMITS)
    ] = None
    hal: Annotated[float | None, above_zero("METRES", "Horizontal alert limit.", **_LIMITS)] = None
    val: Annotated[float | None, above_zero("METRES", "Vertical alert limit.", **_LIMITS)] = None

    def options(self) -> "Options":
        from fusion.solution import Mode
        from hil.analysis.comparison import Options

        names = [name.strip() for text in self.mode or () for name in text.split(",")]
        for name in names:
            if name.upper() not in Mode.__members__:
                raise InputError(
                    f"--mode {name}: give one of {', '.join(Mode.__members__).lower()}"
                )
        arm_m: Any = None if self.lever_arm is None else tuple(_numbers(self.lever_arm))
        if arm_m is not None and len(arm_m) != 3:
            raise InputError(f"--lever-arm {self.lever_arm}: give three numbers, as in 0.2,0,-0.7")
        rows = self.start, self.end, self.skip, tuple(Mode[name.upper()] for name in names)
        return Options(*rows, self.max_gap, self.remove_offset, arm_m)

    def trusted(self) -> dict[str, list[float]]:
        where: dict[str, list[float]] = {}
        for text in self.where or ():
            column, _, values = text.partition("=")
            if not (column.strip() and _numbers(values)):
                raise InputError(f"--where {text}: give a column and numbers, as in Q=1 or Q=1,2")
            where.setdefault(column.strip().lower(), []).extend(_numbers(values))
        return where

    def limits(self, solution: Path) -> "AlertLimits":
        from fusion.operations import OPERATIONS
        from hil.analysis.details import limits_of_run
        from hil.analysis.figures import AlertLimits

        if (operation := self.operation) is not None and operation.lower() not in OPERATIONS:
            raise InputError(f"--operation {operation}: give one of {', '.join(OPERATIONS)}")
        limits = AlertLimits.of(operation.lower()) if operation else limits_of_run(solution)
        if self.hal or self.val:
            return AlertLimits("custom", self.hal or limits.hal_m, self.val or limits.val_m)
        return limits


def with_scoring(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of ``Scoring`` in place of the command's first parameter."""
    shared = signature(Scoring).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(Scoring(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*signature(command).parameters.values(), *shared.values()][1:]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run


def _numbers(text: str) -> list[float]:
    """Give none at all if one is bad."""
    try:
        values = [float(cell) for cell in text.split(",")]
    except ValueError:
        return []
    return values if all(map(math.isfinite, values)) else []
