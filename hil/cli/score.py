"""``navfuse score``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import argument
from hil.cli.scoring_options import Scoring, Solution, with_scoring

CHECK_FAILED = 1


def _limit(flag: str, example: str) -> object:
    text = f"As in {example}; may be repeated."
    panel = "Limits that set exit status 1"
    return typer.Option(flag, metavar="FIGURE=VALUE", help=text, rich_help_panel=panel)


@with_scoring
def score(
    given: Scoring,
    solution: Solution,
    reference: Annotated[Path, argument("REFERENCE", "A table or RTKLIB .pos.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    maxima: Annotated[
        list[str] | None, _limit("--max", "horizontal_m.rms=1.5 or misleading_rows=0")
    ] = None,
    minima: Annotated[list[str] | None, _limit("--min", "availability_percent=99")] = None,
) -> None:
    """Give a solution's errors and integrity against a reference."""
    import msgspec
    from rich.console import Console

    from hil.analysis import score as scoring
    from hil.analysis.limits import check

    options, limits = given.options(), given.limits(solution)
    figures = scoring.score(solution, reference, options, where=given.trusted(), limits=limits)
    checks = check(figures, maxima or (), minima or ())
    if as_json:
        body = msgspec.json.encode({**msgspec.structs.asdict(figures), "checks": checks})
        print(msgspec.json.format(body).decode())
    else:
        Console().print(scoring.render(figures))
    for each in checks:
        print(each, file=sys.stderr if as_json else sys.stdout)
    if not all(each.passed for each in checks):
        raise typer.Exit(CHECK_FAILED)
