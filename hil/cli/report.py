"""``navfuse report``"""

from pathlib import Path
from typing import Annotated

from fusion.errors import InputError
from hil.cli.options import option
from hil.cli.scoring_options import Scoring, Solution, with_scoring
from hil.plain_text import say


@with_scoring
def report(
    given: Scoring,
    solution: Solution,
    out: Annotated[Path, option("FILE.html", "Write the report here.")],
    reference: Annotated[Path | None, option("FILE", "A table or RTKLIB .pos.")] = None,
) -> None:
    """Plot a solution in one HTML file that works offline."""
    from hil.analysis.report import write_report

    needs_reference = given.where or given.max_gap or given.lever_arm or given.remove_offset
    if needs_reference and reference is None:
        raise InputError("--where, --max-gap, --lever-arm and --remove-offset need --reference")
    options, limits = given.options(), given.limits(solution)
    write_report(solution, reference, out, options, where=given.trusted(), limits=limits)
    say(f"Wrote {out}")
