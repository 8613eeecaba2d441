"""``navfuse simulate``"""

from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import Overrides, above_zero, argument, option
from hil.plain_text import say


def simulate(
    scenario: Annotated[Path, argument("SCENARIO", "The flight's TOML file.")],
    out: Annotated[Path | None, option("DIR", "Write the files into this folder.")] = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Play it on virtual ports, for `navfuse run`.")
    ] = False,
    tcp: Annotated[bool, typer.Option("--tcp", help="Serve on TCP, not pseudo-terminals.")] = False,
    speed: Annotated[float | None, above_zero("X", "Serve at X times real time.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    overrides: Overrides = None,
) -> None:
    """Fly a scenario, and write or serve its sensor data, with its truth and a rig config."""
    import shlex

    from rich.console import Console
    from rich.progress import Progress

    from hil.simulator import files, flight
    from hil.simulator.scenario import load_scenario

    if not serve and (tcp or speed):
        raise InputError("--tcp and --speed go with --serve")
    seeds = [] if seed is None else [f"seed={seed}"]
    loaded = load_scenario(scenario, [*(overrides or ()), *seeds])
    if serve:
        from hil.cli.serving import serve_flight

        serve_flight(flight.simulate(loaded), scenario, out, tcp, speed or 1.0)
        return
    if out is None:
        raise InputError("give --out DIR to write the flight's files, or --serve to play it")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Simulating", total=None)
        flown = flight.simulate(loaded)
        bar.update(task, description="Writing", total=flown.duration_s)
        files.write(flown, out, [scenario], lambda done_s: bar.update(task, completed=done_s))
    rig, truth, solution = (
        shlex.quote(str(out / name)) for name in (files.RIG, files.TRUTH, "solution.csv")
    )
    say(
        f"Wrote {flown.duration_s:.0f} s of flight to {out} "
        f"(seed {loaded.seed}, faults: {len(loaded.faults)}). Next:\n"
        f"  navfuse replay {rig} --out {solution}\n  navfuse score {solution} {truth}"
    )
