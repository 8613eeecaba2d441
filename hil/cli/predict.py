"""``navfuse predict``"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Overrides, argument, option
from hil.cli.progress import counting
from hil.cli.tables import print_table
from hil.plain_text import remark, say, warn

_SHOWN = 5
Prediction = Annotated[Path, argument("CONFIG", "The prediction's TOML file.")]

app = typer.Typer(no_args_is_help=True, help="Predict integrity before the flight.")


@app.command("map")
def world_map(
    config: Prediction,
    out: Annotated[Path, option("DIR", "Write the summary, table and map here.")],
    jobs: Annotated[
        int | None, option("N", "Cores to use; by default all.", min=1, max=1024)
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Map availability and protection levels over the world, or a region, under an open sky."""
    from hil.node.startup import compiling_notice
    from hil.outputs.staged_file import staged_texts
    from hil.prediction import map_files
    from hil.prediction.config import load_prediction
    from hil.prediction.world_map import make_map, plan_map, warm_up

    with compiling_notice():
        warm_up(plan := plan_map(load_prediction(config, overrides or ())))
    for warning in plan.sky.warnings:
        warn(warning)
    names = map_files.SUMMARY, map_files.SITES, map_files.PAGE
    with staged_texts(out, names, [str(config), *plan.almanacs]) as write:
        remark(plan.size)
        with counting(plan.grid.sites, "Sites") as advance:
            world = make_map(plan, lambda _: advance(), jobs)
        write(*map_files.texts(world))
    for warning in world.summary.warnings[len(plan.sky.warnings) :]:
        warn(warning)
    say(map_files.headline(world.summary))
    say(*(f"{name:14}{text}" for name, text in map_files.facts(world)), "", sep="\n")
    for title, *cells in map_files.figure_rows(world.summary):
        say(f"{title:28}" + "".join(f"{cell:>13}" for cell in cells))
    say(f"\nWrote {map_files.SUMMARY}, {map_files.SITES} and {map_files.PAGE} in {out}")


@app.command()
def route(
    config: Prediction,
    out: Annotated[Path, option("DIR", "Write the tables and report here.")],
    scan: Annotated[
        bool, typer.Option("--scan", help="Also try a day of starts, for take-off windows.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Predict integrity along a route, under an open sky and shadowed."""
    from hil.node.startup import compiling_notice
    from hil.prediction import route_summary as words
    from hil.prediction.config import load_prediction
    from hil.prediction.route_report import write_route
    from hil.prediction.route_run import predict_route, scan_starts

    prediction = load_prediction(config, overrides or ())
    if scan and prediction.settings.route and not prediction.settings.route.scan_s:
        prediction = load_prediction(config, [*(overrides or ()), "route.scan_s=86400"])
    with compiling_notice():
        result = predict_route(prediction)
    if len(result.starts_ns):
        with counting(len(result.starts_ns), "Starts") as advance:
            result = scan_starts(result, advance)
    for warning in result.warnings:
        warn(warning)
    summary = words.summarise(result)
    written = write_route(result, summary, out)

    say(f"{summary['duration_s']:,g} s from {summary['start_utc']}: {words.verdict(summary)}\n")
    print_table(words.PEAK_HEADINGS, words.peak_rows(summary))
    if len(result.by_systems) > 1:
        headings = "Shadowed (open sky)", "Satellites", *words.SYSTEM_HEADINGS[2:]
        print_table(headings, words.system_rows(summary))
    for kind in ("caution", "warning"):
        if causes := sorted({each["cause"] for each in summary["flags"] if each["flag"] == kind}):
            say(f"{kind.title()}s: {', '.join(causes)}")
    for each in summary["advice"][:_SHOWN]:
        say(f"Advice at {each['elapsed_s']:g} s: {each['advice']}")
    if result.starts is not None:
        say(f"\n{words.scan_verdict(summary)}\n")
        print_table(words.WINDOW_HEADINGS, words.window_rows(summary)[:_SHOWN])
    say(f"Wrote {', '.join(path.name for path in written)} in {out}")


@app.command()
def airport(
    config: Annotated[Path, argument("CONFIG", "The study's TOML file.")],
    out: Annotated[Path, option("DIR", "Write the summary, levels and page here.")],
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
    with staged_texts(out, airport_files.FILES, inputs) as write:
        with counting(len(plan.chunks), "Spans") as advance:
            result = predict_airport(plan, advance)
        write(*airport_files.texts(result))
    print_table(airport_files.HEADINGS, airport_files.bound_rows(result.summary))
    say(*(f"{name:12}{text}" for name, text in airport_files.facts(result)), sep="\n")
    say(f"\nWrote {', '.join(airport_files.FILES)} in {out}")
