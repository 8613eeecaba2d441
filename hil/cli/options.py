"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _positive(value: float | None) -> float | None:
    if value is not None and not 1e-6 <= value <= 1e9:
        raise typer.BadParameter("give a number above 0")
    return value


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


def option(metavar: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, **more)


def above_zero(metavar: str, text: str, **more: Any) -> Any:
    return option(metavar, text, callback=_positive, **more)


Duration = Annotated[float | None, above_zero("SECONDS", "Stop after this long.")]
Config = Annotated[Path, argument("CONFIG", "The rig's TOML file.")]
Overrides = Annotated[
    list[str] | None, option("SECTION.KEY=VALUE", "Override a key; may be repeated.", "--set")
]
Out = Annotated[Path | None, option("FILE.csv", "Write the solutions here.")]
FormatName = Annotated[
    str, option("NAME", "As gnss.format, imu.format or baro.format.", "--format")
]
