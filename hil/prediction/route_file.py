"""Reading a route: a table of waypoints, or a recorded flight."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.files.stamps import read_stamps
from drivers.files.table import Table, read_table
from fusion.earth.geoid import undulation_m
from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints
from fusion.prediction.route import LONGEST_STEP_S, Path, normal_of_llh, step_n_m
from fusion.prediction.waypoints import LONGEST_ROUTE_S, UnflyableError, Waypoints, fly
from hil.prediction.route_config import BANK_DEG, SPEED_MPS, RouteSettings

_HEIGHTS = ("height_m", "h_ellipsoid_m", "height_msl_m")
_LIMITS = {
    "lat_deg": (-90, 90),
    "lon_deg": (-180, 360),
    **dict.fromkeys(_HEIGHTS, (-1000, 100_000)),
    **dict.fromkeys(("roll_deg", "bank_deg", "yaw_deg", "heading_deg"), (-360, 360)),
    "pitch_deg": (-90, 90),
}
_OPTIONAL = (*list(_LIMITS)[2:], "gps_week", "gps_tow_s", "time_s", "utc", "speed_mps")
_FASTEST_MPS = 2000.0
_NOISE_M = 200.0


@dataclass(frozen=True, slots=True)
class RouteFile:
    """A path as it is flown, and what the table says of its start."""

    path: Path
    recorded: bool
    start_ns: int | None = None
    start_tow_ns: int | None = None
    """Where the table has times of week but no week."""
    notes: list[str] = field(default_factory=list)


def _has(table: Table, column: str) -> bool:
    if column in table.text:
        return any(table.text[column])
    return bool(np.isfinite(table.get(column)).any())


def _first_of(table: Table, *columns: str, otherwise: float = math.nan) -> Floats:
    """Give each row's first value among the columns."""
    values = np.full(len(table), otherwise)
    for given in map(table.get, reversed(columns)):
        values = np.where(np.isnan(given), values, given)
    return values


def _check_range(table: Table, column: str, values: Floats, low: float, high: float) -> None:
    wrong = (values < low) | (values > high)
    found = values[wrong.argmax()]
    table.refuse(wrong, f"{column} is {found:.12g}; it must be {low:g} to {high:g}")


def read_route(name: str, settings: RouteSettings) -> RouteFile:
    """Rows that are untimed, or mostly over 10 s apart, are waypoints unless ``kind`` says."""
    table = read_table(name, ("lat_deg", "lon_deg"), _OPTIONAL, text=("utc",))
    if len(table) < 2:
        raise InputError(f"{name}: a route needs 2 rows or more, and this has {len(table)}")
    for column, limits in _LIMITS.items():
        _check_range(table, column, table.get(column), *limits)
    t_ns, start_ns, start_tow_ns = _times(table)
    t_s = None if t_ns is None else (t_ns - t_ns[0]) / NS_PER_S
    dense = t_s is not None and np.median(np.diff(t_s)) <= LONGEST_STEP_S
    recorded = dense if settings.kind is None else settings.kind == "flight"
    if not recorded:
        if damage := table.damage():
            raise InputError(damage)
        return RouteFile(_through_waypoints(table, t_s, settings), False, start_ns, start_tow_ns)
    if t_s is None:
        raise InputError(f"{name}: a recorded flight needs a column gps_tow_s, utc or time_s")
    path, notes = _as_recorded(table, t_s)
    return RouteFile(path, True, start_ns, start_tow_ns, notes)


def _times(table: Table) -> tuple[Ints | None, int | None, int | None]:
    """Give the rows' times, if they have any, and the start as GPS time or as a time of week."""
    start_ns = start_tow_ns = None
    column = next((each for each in ("gps_tow_s", "utc", "time_s") if _has(table, each)), None)
    if column is None:
        return None, None, None
    if column == "utc":
        t_ns, valid = read_stamps(table, column, "iso")
        table.refuse(~valid, "utc is no date and time; write it as 2025-06-12T10:00:00Z")
        start_ns = int(t_ns[0])
    elif column == "time_s":
        table.refuse(~(np.abs(table[column]) < 4e9), "time_s is empty, or no time in seconds")
        t_ns = table.scaled(column, 9)
    elif _has(table, "gps_week"):
        t_ns, valid = read_stamps(table, column, "gps_tow", week="gps_week")
        table.refuse(~valid, "gps_week and gps_tow_s are no GPS week and seconds of that week")
        start_ns = int(t_ns[0])
    else:
        t_ns, valid = read_stamps(table, column, "gps_tow")
        table.refuse(~valid, "gps_tow_s is empty, or no time of week")
        t_ns = t_ns + WEEK_NS * np.r_[0, np.cumsum(np.diff(t_ns) < -WEEK_NS // 2)]
        start_tow_ns = int(t_ns[0])
    table.refuse(np.r_[False, np.diff(t_ns) <= 0], f"{column} does not rise; sort the rows by time")
    late = t_ns - t_ns[0] > LONGEST_ROUTE_S * NS_PER_S
    table.refuse(late, f"{column} is over 24 hours after the first row; split the route")
    return t_ns, start_ns, start_tow_ns


def _llh(table: Table) -> Floats:
    if not any(_has(table, column) for column in _HEIGHTS):
        raise InputError(
            f"{table.name}: has no heights; add a column height_m (above the WGS 84 ellipsoid) "
            "or height_msl_m (above sea level)"
        )
    lat_rad, lon_rad = np.radians(table["lat_deg"]), np.radians(table["lon_deg"])
    height_m = _first_of(table, *_HEIGHTS[:2])
    if _has(table, "height_msl_m"):
        by_sea_m = table["height_msl_m"] + undulation_m(lat_rad, lon_rad)
        height_m = np.where(np.isnan(height_m), by_sea_m, height_m)
    table.refuse(np.isnan(height_m), "the height is empty; give every row one")
    return np.column_stack([lat_rad, lon_rad, height_m])


def _euler_rad(table: Table, *roll_columns: str) -> Floats:
    angles = roll_columns, ("pitch_deg",), ("yaw_deg", "heading_deg")
    return np.radians(np.column_stack([_first_of(table, *columns) for columns in angles]))


def _through_waypoints(table: Table, t_s: Floats | None, settings: RouteSettings) -> Path:
    speed_mps = _first_of(table, "speed_mps", otherwise=settings.speed_mps or math.nan)
    bank_deg = np.abs(_first_of(table, "bank_deg", otherwise=settings.bank_deg))
    bank_deg[bank_deg == 0.0] = settings.bank_deg  # as written where there is no turn
    _check_range(table, "bank_deg", bank_deg, *BANK_DEG)
    llh = _llh(table)
    if t_s is None:
        table.refuse(
            np.isnan(speed_mps),
            "the waypoint has neither a time nor a speed; set route.speed_mps, "
            "or add a column speed_mps, time_s, gps_tow_s or utc",
        )
        _check_range(table, "speed_mps", speed_mps, *SPEED_MPS)
    else:
        _check_jumps(table, t_s, llh)
    waypoints = Waypoints(llh, speed_mps, np.radians(bank_deg), _euler_rad(table, "roll_deg"), t_s)
    try:
        return fly(waypoints, math.radians(settings.roll_rate_dps))
    except UnflyableError as error:
        line = table.lines[error.waypoint]
        raise InputError(f"{table.name}, line {line}: the waypoint {error}") from None


def _check_jumps(table: Table, t_s: Floats, llh: Floats) -> None:
    normal = normal_of_llh(llh)
    step_m = np.linalg.norm(step_n_m(normal[1:], np.diff(normal, axis=0)), axis=1)
    wrong = step_m > _NOISE_M + _FASTEST_MPS * np.diff(t_s)
    n = wrong.argmax()
    table.refuse(
        np.r_[False, wrong],
        f"the position moves {step_m[n]:,.0f} m in {t_s[n + 1] - t_s[n]:g} s; mend the row",
    )


def _as_recorded(table: Table, t_s: Floats) -> tuple[Path, list[str]]:
    llh, steps_s = _llh(table), np.diff(t_s)
    _check_jumps(table, t_s, llh)
    notes = [damage] if (damage := table.damage()) else []
    if (gaps := steps_s > LONGEST_STEP_S).any():
        notes.append(
            f"{table.name}: gaps over {LONGEST_STEP_S:g} s are flown straight, with no turn to "
            f"hide a satellite: {gaps.sum()}, the longest {steps_s.max():.0f} s before line "
            f"{table.lines[steps_s.argmax() + 1]}"
        )
    return Path(t_s, llh, _euler_rad(table, "roll_deg", "bank_deg")), notes
