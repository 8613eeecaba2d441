"""``navfuse predict route``"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Overrides
from hil.cli.progress import counting
from hil.cli.tables import print_table
from hil.plain_text import say, warn

_SHOWN = 5


def route(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The prediction's TOML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the tables and report here.")],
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
        print_table(
            ("Shadowed (open sky)", "Satellites", *words.SYSTEM_HEADINGS[2:]),
            words.system_rows(summary),
        )
    for kind in ("caution", "warning"):
        if causes := sorted({each["cause"] for each in summary["flags"] if each["flag"] == kind}):
            say(f"{kind.title()}s: {', '.join(causes)}")
    for each in summary["advice"][:_SHOWN]:
        say(f"Advice at {each['elapsed_s']:g} s: {each['advice']}")
    if result.starts is not None:
        say(f"\n{words.scan_verdict(summary)}\n")
        print_table(words.WINDOW_HEADINGS, words.window_rows(summary)[:_SHOWN])
    say(f"Wrote {', '.join(path.name for path in written)} in {out}")
