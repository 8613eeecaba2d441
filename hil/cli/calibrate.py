"""``navfuse calibrate``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import Overrides, option
from hil.plain_text import say, warn

app = typer.Typer(no_args_is_help=True, help="Fit a sensor's error model to flight data.")


def _table(text: str, metavar: str = "NAME[:UNIT]") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A table's columns")


@app.command()
def baro(
    source: Annotated[Path, typer.Argument(metavar="CONFIG.toml|LOG.mcap|TABLE")],
    weather: Annotated[
        list[Path] | None, option("FILE", "The day's weather; may be repeated.")
    ] = None,
    reference: Annotated[
        Path | None, option("FILE", "A true track for a rig or recording.")
    ] = None,
    speed_squared: Annotated[
        bool, typer.Option("--speed-squared", help="Fit speed squared too.")
    ] = False,
    min_speed_mps: Annotated[float, typer.Option(min=0, help="Leave out slower rows.")] = 0.0,
    out: Annotated[Path | None, option("FILE.html", "Write plots.")] = None,
    overrides: Overrides = None,
    time: Annotated[str, _table("Seconds, hh:mm:ss, or UTC date and time.", "NAME")] = "utc",
    date: Annotated[str | None, _table("The date, if it stands apart.", "NAME")] = None,
    pressure: Annotated[str, _table("Pa, hPa, mbar, kPa, psi or inHg.")] = "pressure_pa",
    altitude: Annotated[str | None, _table("In place of pressure: m or ft.")] = None,
    setting: Annotated[str | None, _table("The altimeter setting of --altitude.")] = None,
    height: Annotated[str, _table("The reference above WGS 84: m or ft.")] = "height_m",
    pitch: Annotated[str, _table("deg or rad.")] = "pitch_deg",
    speed: Annotated[
        list[str] | None, _table("Over ground: mps, kt, fps, fpm or kmh. Repeat for components.")
    ] = None,
    lat: Annotated[str, _table("For weather: deg or rad.")] = "lat_deg",
    lon: Annotated[str, _table("For weather: deg or rad.")] = "lon_deg",
    where: Annotated[list[str] | None, _table("Keep rows: 'IAS>60', 'a/b<1.7'.", "TEST")] = None,
) -> None:
    """Fit the barometer's error against pitch, bound what is left, and print the keys."""
    import numpy as np

    from fusion.baro.calibration import calibrate
    from fusion.errors import InputError
    from hil.analysis import page
    from hil.calibration import plots, wording
    from hil.calibration.flight import altitude_errors_m
    from hil.calibration.from_table import Columns, read_flight
    from hil.outputs.staged_file import StagedFile
    from hil.recording.reader import is_recording

    weather, needs_speed = weather or [], speed_squared or min_speed_mps > 0
    if source.suffix.lower() == ".toml" or is_recording(source):
        from hil.calibration.from_rig import replay_flight

        if where:
            raise InputError(f"{source}: --where is for tables; use --min-speed-mps")
        flight = replay_flight(source, overrides or [], reference)
    elif reference or overrides:
        raise InputError(f"{source}: is a table; --reference and --set need a rig or a recording")
    else:
        speeds = (speed or ["speed_mps"]) if needs_speed else []
        place = (lat, lon) if weather else None
        columns = Columns(
            time, date, pressure, altitude, setting, height, pitch, speeds, place, where or []
        )
        flight = read_flight(source, columns)
    error_m, notes = altitude_errors_m(source, flight, weather), list(flight.notes)
    kept = np.isfinite(error_m + flight.pitch_deg + (flight.speed_mps if needs_speed else 0.0))
    if not kept.all():
        notes.append(f"{(~kept).sum():,} rows lack a value, a reference or weather")
    kept &= ~(flight.speed_mps < min_speed_mps)
    error_m, pitch_deg, t_ns = error_m[kept], flight.pitch_deg[kept], flight.t_ns[kept]
    try:
        fit = calibrate(error_m, pitch_deg, flight.speed_mps[kept] if speed_squared else None)
    except InputError as error:
        raise InputError("; ".join([f"{source}: {error}", *notes])) from None
    notes += wording.warnings(fit, pitch_deg, bool(weather))
    figures, block = wording.figures(fit, error_m), wording.toml_block(fit, bool(weather))
    say(*(f"# {name:9}{text}" for name, text in figures), "", block, sep="\n", flush=True)
    for note in notes:
        warn(note)
    if out:
        heading = "".join(page.paragraph(f"Warning: {note}.", "note") for note in notes)
        heading += page.table((), figures, "events")
        heading += page.table((), ([line] for line in block.splitlines()), "events")
        inputs = [*flight.inputs, *(str(path) for path in (source, reference, *weather) if path)]
        with StagedFile(out, inputs) as file:
            title, t_s = f"Barometer calibration: {source.name}", (t_ns - t_ns[0]) * 1e-9
            file.add_text(plots.document(title, heading, fit, t_s, pitch_deg, error_m))
