"""``navfuse predict airport``"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Overrides
from hil.cli.progress import counting
from hil.cli.tables import print_table
from hil.plain_text import say, warn


def airport(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The study's TOML file.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the summary, levels and page here.")
    ],
    overrides: Overrides = None,
) -> None:
    """Predict GBAS availability at an airport, under each bound on an anomalous troposphere."""
    from fusion.augmentation.gbas.availability import warm_up
    from hil.gbas import airport_files
    from hil.gbas.airport import plan_airport, predict_airport
    from hil.gbas.study_config import load_study
    from hil.node.startup import compiling_notice
    from hil.outputs.staged_file import staged_texts

    with compiling_notice():
        plan = plan_airport(study := load_study(config, overrides or ()))
        warm_up()
    for warning in plan.warnings:
        warn(warning)
    inputs = [str(config), *(str(study.file.locate(name)) for name in plan.sky.sources.values())]
    with staged_texts(out, airport_files.FILES, inputs) as files:
        with counting(len(plan.chunks), "Spans") as advance:
            result = predict_airport(plan, advance)
        for file, text in zip(files, airport_files.texts(result), strict=True):
            file.text = text
    print_table(airport_files.HEADINGS, airport_files.bound_rows(result.summary))
    say(*(f"{name:12}{text}" for name, text in airport_files.facts(result)), sep="\n")
    say(f"\nWrote {', '.join(airport_files.FILES)} in {out}")
