"""``navfuse predict``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Overrides
from hil.cli.predict_airport import airport
from hil.cli.predict_route import route
from hil.cli.progress import counting
from hil.plain_text import say, warn

app = typer.Typer(no_args_is_help=True, help="Predict integrity before the flight.")


@app.command("map")
def world_map(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The prediction's TOML file.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the summary, table and map here.")
    ],
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=1024, help="Cores to use; by default all."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Map availability and protection levels over the world, or a region, under an open sky."""
    from hil.node.startup import compiling_notice
    from hil.prediction import map_files
    from hil.prediction.config import load_prediction
    from hil.prediction.world_map import make_map, plan_map, warm_up

    with compiling_notice():
        warm_up(plan := plan_map(load_prediction(config, overrides or ())))
    for warning in plan.sky.warnings:
        warn(warning)
    with map_files.staged(out, plan) as write:
        say(plan.size, file=sys.stderr, flush=True)
        with counting(plan.grid.sites, "Sites") as advance:
            world = make_map(plan, lambda _: advance(), jobs)
        write(world)
    for warning in world.summary.warnings[len(plan.sky.warnings) :]:
        warn(warning)
    say(map_files.headline(world.summary))
    say(*(f"{name:14}{text}" for name, text in map_files.facts(world)), "", sep="\n")
    for title, *cells in map_files.figure_rows(world.summary):
        say(f"{title:28}" + "".join(f"{cell:>13}" for cell in cells))
    say(f"\nWrote {map_files.SUMMARY}, {map_files.SITES} and {map_files.PAGE} in {out}")


app.command()(route)
app.command()(airport)
