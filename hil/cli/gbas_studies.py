"""``navfuse gbas budget``, ``ageing``, ``wall``, ``weather`` and ``thesis``"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from fusion.errors import InputError
from hil.cli.options import Overrides, argument, option
from hil.cli.progress import counting
from hil.cli.tables import print_table
from hil.plain_text import csv_text, say, warn

StudyFile = Annotated[
    Path | None, option("FILE", "A study's TOML file; by default the thesis's.", "--config")
]
TableFile = Annotated[Path | None, option("FILE.csv", "Write the table here as well.")]


def budget(config: StudyFile = None, out: TableFile = None, overrides: Overrides = None) -> None:
    """Give a corrected range's sigma against the age of its correction."""
    import numpy as np

    from fusion.augmentation.gbas.range_budget import budget_m
    from hil.gbas.study_config import load_study
    from hil.node.startup import compiling_notice

    study = load_study(config, overrides or ())
    model, given = study.ageing, study.settings.ageing
    ages_s, elevations_deg = np.unique([0.0, *given.ages_s]), np.unique(given.elevations_deg)
    with compiling_notice():
        sigma_m = budget_m(study.range_model, model, ages_s, np.radians(elevations_deg))
    headings = ["age_s", "ageing_m", *(f"sigma_{each:g}deg_m" for each in elevations_deg)]
    rows = [
        [f"{age_s:g}", *(f"{each_m:.4f}" for each_m in (added_m2**0.5, *row_m))]
        for age_s, added_m2, row_m in zip(ages_s, model.variance_m2(ages_s), sigma_m, strict=True)
    ]
    _show(headings, rows, out, [config])
    say(
        f"Ranges: {model.ranges}, smoothed over {model.smoothing_s:g} s. Corrections every "
        f"{model.interval_s:g} s, with a rate's sigma of {1e3 * model.rate_sigma_mps:.1f} mm/s."
    )


def ageing(
    file: Annotated[Path, argument("FILE.gbas", "A station's messages.")],
    config: StudyFile = None,
    out: TableFile = None,
    overrides: Overrides = None,
) -> None:
    """Test how well recorded corrections foretell later ones, beside the budget."""
    import numpy as np

    from hil.gbas.recorded import read_corrections
    from hil.gbas.study_config import load_study

    study = load_study(config, overrides or ())
    kinds, damage = read_corrections(file)
    if damage:
        warn(f"{file}: passed over {', '.join(f'{k} {n}' for k, n in damage.items())}")
    rows, notes = [], []
    for (station, ranges, smoothing_s), recorded in kinds.items():
        # The name comes off the air, and a spreadsheet would run one that starts with "=".
        station = "".join(letter if letter.isalnum() else "_" for letter in station)
        title = f"{station} {ranges} {smoothing_s:g} s"
        if not (results := recorded.at_ages(study.settings.ageing.ages_s)):
            notes.append(f"{title}: no run of corrections is long enough")
            continue
        model = study.ageing._replace(
            ranges=ranges, smoothing_s=smoothing_s, interval_s=recorded.interval_s
        )
        for age_s, samples, *errors_m in results:
            budget_m = model.variance_m2(np.array(age_s)) ** 0.5
            cells = (f"{each_m:.4f}" for each_m in (budget_m, *errors_m))
            rows.append([station, ranges, f"{smoothing_s:g}", f"{age_s:g}", str(samples), *cells])
        notes.append(
            f"{title}: every {recorded.interval_s:g} s; rate's sigma "
            f"{1e3 * recorded.rate_sigma_mps:.1f} mm/s (budget {1e3 * model.rate_sigma_mps:.1f}); "
            f"loss against an age of {recorded.usual_age_s:g} s"
        )
    if not rows:
        raise InputError(
            f"{file}: is too short: a satellite needs over 21 valid corrections in a row, and "
            "more for a long age; record for longer"
        )
    headings = "station ranges smoothing_s age_s samples budget_m rms_m max_m loss_m loss_sigma_m"
    _show(headings.split(), rows, out, [file, config])
    say(*notes, sep="\n")


def wall(config: StudyFile = None, out: TableFile = None, overrides: Overrides = None) -> None:
    """Give the range bias behind a weather wall, and the bounds that cover it."""
    import math

    import numpy as np

    from fusion.augmentation.gbas.bias_bounds import SURVEY_ELEVATIONS_DEG, TABLES, BiasBound
    from hil.gbas.fitted_bounds import Fitted
    from hil.gbas.study_config import load_study

    study = load_study(config, overrides or ())
    point, elevation_rad = study.settings.approach, np.radians(SURVEY_ELEVATIONS_DEG)
    model, threshold_m = study.wall, point.station_to_threshold_m
    worst_m = model.worst_bias_m(elevation_rad, threshold_m)
    fitted = Fitted(worst_m)
    columns = {
        "at_point_m": model.bias_m(point.to_station_m, elevation_rad, threshold_m),
        "worst_m": worst_m,
        "curve_m": fitted.curve_m,
        "thesis_m": BiasBound("table", table=TABLES["wall_fine"]).range_bias_m(elevation_rad),
    }
    rows = [
        [f"{elevation_deg:g}", *(f"{each_m:.3f}" for each_m in row_m)]
        for elevation_deg, *row_m in zip(SURVEY_ELEVATIONS_DEG, *columns.values(), strict=True)
    ]
    _show(["elevation_deg", *columns], rows, out, [config])
    say(fitted)
    nominal = study.settings.errors.sigma_vig_mm_per_km
    for satellites in (6, 12, 24):
        added = 1e6 * model.gradient_sigma(satellites, threshold_m)
        total = f"sigma_vig {math.hypot(nominal, added):.2f} mm/km"
        say(f"Inflation for {satellites} satellites: {added:.2f} mm/km, giving {total}")
    say("thesis_m is the published table, for its own wall and 5 km to the threshold.")


def weather(
    files: Annotated[list[Path], argument("FILE...", "NetCDF or GRIB on pressure levels.")],
    config: StudyFile = None,
    out: TableFile = None,
    overrides: Overrides = None,
) -> None:
    """Search weather files for the worst differential delay, and fit a curve to it."""
    import math

    from fusion.augmentation.gbas.bias_bounds import SURVEY_ELEVATIONS_DEG
    from fusion.earth.time import gps_to_utc, to_calendar
    from hil.gbas.fitted_bounds import Fitted
    from hil.gbas.study_config import load_study
    from hil.gbas.weather_scan import WeatherScan

    study = load_study(config, overrides or ())
    scan = WeatherScan(files, study)
    with counting(len(scan.times_ns), "Times") as advance:
        found = scan.run(advance)
    fitted, rows = Fitted(found.worst["mu_m"]), []
    for i, (mu_m, *angles_rad) in enumerate(found.worst.tolist()):
        biases = f"{SURVEY_ELEVATIONS_DEG[i]:g}", f"{mu_m:.3f}", f"{fitted.curve_m[i]:.3f}"
        utc = f"{to_calendar(gps_to_utc(int(found.t_ns[i]))):%Y-%m-%dT%H:%MZ}"
        rows.append([*biases, utc, *(f"{math.degrees(each):.2f}" for each in angles_rad)])
    headings = "elevation_deg worst_m curve_m utc lat_deg lon_deg baseline_deg azimuth_deg"
    _show(headings.split(), rows, out, [*files, config])
    apart_m = study.settings.approach.to_station_m
    say(f"Searched {found.grid}, for an aircraft {apart_m:,.0f} m from the station.")
    say(fitted, flush=True)
    for warning in found.warnings:
        warn(warning)


def thesis(
    step: Annotated[float, option("SECONDS", "Between epochs.")] = 10.0,
    dsigma: Annotated[float, option("METRES", "Add this to each level, as GAST D's D_V.")] = 0.0,
    out: TableFile = None,
) -> None:
    """Recompute the availabilities of Guilbert (2016) and print them beside its own."""
    from fusion.augmentation.gbas.availability import warm_up
    from hil.gbas.thesis import RUNS, recompute
    from hil.node.startup import compiling_notice

    if not (1.0 <= step <= 86_400.0 and 0.0 <= dsigma <= 10.0):
        raise InputError("give --step from 1 to 86400 s, and --dsigma from 0 to 10 m")
    with compiling_notice():
        warm_up()
    with counting(RUNS, "Runs") as advance:
        rows = [
            [*names, *(f"{each:.2f}" for each in (vpl_m, ours, theirs)), f"{ours - theirs:+.2f}"]
            for *names, vpl_m, ours, theirs in recompute(step, dsigma, advance)
        ]
    headings = "systems site case mean_vpl_m percent thesis_percent difference"
    _show(headings.split(), rows, out, [])
    say("The share of the time with VPL within 10 m at 200 ft, on the nominal constellations.")
    say("The thesis prints neither its almanacs nor all its settings, and none is tuned here.")


def _show(
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    out: Path | None,
    inputs: Iterable[Path | None],
) -> None:
    from hil.outputs.staged_file import StagedFile

    if out:
        with StagedFile(out, [str(each) for each in inputs if each]) as file:
            file.add_text(csv_text([headings, *rows]))
    print_table(headings, rows)
