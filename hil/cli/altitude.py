"""``navfuse altitude``"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import argument, option
from hil.plain_text import say, warn


def altitude(
    table: Annotated[Path, argument("TABLE", "Columns utc, lat_deg, lon_deg and pressure_pa.")],
    weather: Annotated[
        list[Path], option("FILE", "NetCDF, GRIB, zip or a sounding. Repeat for several.")
    ],
    out: Annotated[Path, option("FILE.csv", "Write the table here.")],
    pitch_slope_m_per_deg: Annotated[
        float, typer.Option(help="The airframe's altitude error per degree of pitch_deg.")
    ] = 0.0,
    pitch_offset_m: Annotated[
        float, typer.Option(help="The airframe's altitude error at zero pitch.")
    ] = 0.0,
    speed_squared_s2pm: Annotated[
        float, typer.Option(help="The airframe's altitude error per square of speed_mps.")
    ] = 0.0,
) -> None:
    """Add baro_height_m, the height above WGS 84 from pressure and weather, to a table."""
    from hil.calibration.altitude import Airframe, add_heights

    airframe = Airframe(pitch_slope_m_per_deg, pitch_offset_m, speed_squared_s2pm)
    count, warnings = add_heights(table, weather, out, airframe)
    say(f"{out}: {count:,} heights")
    for warning in warnings:
        warn(f"{table}: {warning}")
