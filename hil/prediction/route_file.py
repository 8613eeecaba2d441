"""Reading a route: a table of waypoints, or a recorded flight."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.files.stamps import read_stamps
from drivers.files.table import Table, read_table
from fusion.earth.geoid import undulation_m
from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Floats, Ints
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


@dataclass(frozen=True, slots=True)
class _Rows:
    name: str
    table: Table

    def has(self, column: str) -> bool:
        if column in self.table.text:
            return any(self.table.text[column])
        return column in self.table and bool(np.isfinite(self.table[column]).any())

    def first_of(self, *columns: str, otherwise: float = math.nan) -> Floats:
        """Give each row's first value among the columns."""
        values = np.full(len(self.table), otherwise)
        for column in filter(self.has, reversed(columns)):
            values = np.where(np.isnan(self.table[column]), values, self.table[column])
        return values

    def refuse(self, wrong: Bools, problem: str) -> None:
        if wrong.any():
            raise InputError(f"{self.name}, line {self.table.lines[wrong.argmax()]}: {problem}")

    def check_range(self, column: str, values: Floats, low: float, high: float) -> None:
        wrong = (values < low) | (values > high)
        found = values[wrong.argmax()]
        self.refuse(wrong, f"{column} is {found:.12g}; it must be {low:g} to {high:g}")


def read_route(name: str, settings: RouteSettings) -> RouteFile:
    """Rows that are untimed, or mostly over 10 s apart, are waypoints unless ``kind`` says."""
    rows = _Rows(name, read_table(name, ("lat_deg", "lon_deg"), _OPTIONAL, text=("utc",)))
    if len(rows.table) < 2:
        raise InputError(f"{name}: a route needs 2 rows or more, and this has {len(rows.table)}")
    for column in filter(rows.has, _LIMITS):
        rows.check_range(column, rows.table[column], *_LIMITS[column])
    t_ns, start_ns, start_tow_ns = _times(rows)
    t_s = None if t_ns is None else (t_ns - t_ns[0]) / NS_PER_S
    dense = t_s is not None and np.median(np.diff(t_s)) <= LONGEST_STEP_S
    recorded = dense if settings.kind is None else settings.kind == "flight"
    if not recorded:
        if damage := _damage(rows):
            raise InputError(damage)
        return RouteFile(_through_waypoints(rows, t_s, settings), False, start_ns, start_tow_ns)
    if t_s is None:
        raise InputError(f"{name}: a recorded flight needs a column gps_tow_s, utc or time_s")
    path, notes = _as_recorded(rows, t_s)
    return RouteFile(path, True, start_ns, start_tow_ns, notes)


def _damage(rows: _Rows) -> str:
    if not (damaged := +rows.table.errors):
        return ""
    lines = rows.table.lines
    causes = ", ".join(f"{cause}: {count}" for cause, count in damaged.items())
    skipped = lines[:-1][np.diff(lines) > 1] + 1
    place = f"line {skipped[0]}" if len(skipped) else "the first and last rows"
    return f"{rows.name}: has rows that cannot be read ({causes}); check {place}"


def _times(rows: _Rows) -> tuple[Ints | None, int | None, int | None]:
    """Give the rows' times, if they have any, and the start as GPS time or as a time of week."""
    table, start_ns, start_tow_ns = rows.table, None, None
    column = next(filter(rows.has, ("gps_tow_s", "utc", "time_s")), None)
    if column is None:
        return None, None, None
    if column == "utc":
        t_ns, valid = read_stamps(table, column, "iso")
        rows.refuse(~valid, "utc is no date and time; write it as 2025-06-12T10:00:00Z")
        start_ns = int(t_ns[0])
    elif column == "time_s":
        rows.refuse(~(np.abs(table[column]) < 4e9), "time_s is empty, or no time in seconds")
        t_ns = table.scaled(column, 9)
    elif rows.has("gps_week"):
        t_ns, valid = read_stamps(table, column, "gps_tow", week="gps_week")
        rows.refuse(~valid, "gps_week and gps_tow_s are no GPS week and seconds of that week")
        start_ns = int(t_ns[0])
    else:
        t_ns, valid = read_stamps(table, column, "gps_tow")
        rows.refuse(~valid, "gps_tow_s is empty, or no time of week")
        t_ns = t_ns + WEEK_NS * np.r_[0, np.cumsum(np.diff(t_ns) < -WEEK_NS // 2)]
        start_tow_ns = int(t_ns[0])
    rows.refuse(np.r_[False, np.diff(t_ns) <= 0], f"{column} does not rise; sort the rows by time")
    late = t_ns - t_ns[0] > LONGEST_ROUTE_S * NS_PER_S
    rows.refuse(late, f"{column} is over 24 hours after the first row; split the route")
    return t_ns, start_ns, start_tow_ns


def _llh(rows: _Rows) -> Floats:
    if not any(map(rows.has, _HEIGHTS)):
        raise InputError(
            f"{rows.name}: has no heights; add a column height_m (above the WGS 84 ellipsoid) "
            "or height_msl_m (above sea level)"
        )
    lat_rad, lon_rad = np.radians(rows.table["lat_deg"]), np.radians(rows.table["lon_deg"])
    height_m = rows.first_of(*_HEIGHTS[:2])
    if rows.has("height_msl_m"):
        by_sea_m = rows.table["height_msl_m"] + undulation_m(lat_rad, lon_rad)
        height_m = np.where(np.isnan(height_m), by_sea_m, height_m)
    rows.refuse(np.isnan(height_m), "the height is empty; give every row one")
    return np.column_stack([lat_rad, lon_rad, height_m])


def _euler_rad(rows: _Rows, *roll_columns: str) -> Floats:
    angles = roll_columns, ("pitch_deg",), ("yaw_deg", "heading_deg")
    return np.radians(np.column_stack([rows.first_of(*columns) for columns in angles]))


def _through_waypoints(rows: _Rows, t_s: Floats | None, settings: RouteSettings) -> Path:
    speed_mps = rows.first_of("speed_mps", otherwise=settings.speed_mps or math.nan)
    bank_deg = np.abs(rows.first_of("bank_deg", otherwise=settings.bank_deg))
    bank_deg[bank_deg == 0.0] = settings.bank_deg  # as written where there is no turn
    rows.check_range("bank_deg", bank_deg, *BANK_DEG)
    llh = _llh(rows)
    if t_s is None:
        rows.refuse(
            np.isnan(speed_mps),
            "the waypoint has neither a time nor a speed; set route.speed_mps, "
            "or add a column speed_mps, time_s, gps_tow_s or utc",
        )
        rows.check_range("speed_mps", speed_mps, *SPEED_MPS)
    else:
        _check_jumps(rows, t_s, llh)
    waypoints = Waypoints(llh, speed_mps, np.radians(bank_deg), _euler_rad(rows, "roll_deg"), t_s)
    try:
        return fly(waypoints, math.radians(settings.roll_rate_dps))
    except UnflyableError as error:
        line = rows.table.lines[error.waypoint]
        raise InputError(f"{rows.name}, line {line}: the waypoint {error}") from None


def _check_jumps(rows: _Rows, t_s: Floats, llh: Floats) -> None:
    normal = normal_of_llh(llh)
    step_m = np.linalg.norm(step_n_m(normal[1:], np.diff(normal, axis=0)), axis=1)
    wrong = step_m > _NOISE_M + _FASTEST_MPS * np.diff(t_s)
    n = wrong.argmax()
    rows.refuse(
        np.r_[False, wrong],
        f"the position moves {step_m[n]:,.0f} m in {t_s[n + 1] - t_s[n]:g} s; mend the row",
    )


def _as_recorded(rows: _Rows, t_s: Floats) -> tuple[Path, list[str]]:
    llh, steps_s = _llh(rows), np.diff(t_s)
    _check_jumps(rows, t_s, llh)
    notes = [damage] if (damage := _damage(rows)) else []
    if (gaps := steps_s > LONGEST_STEP_S).any():
        notes.append(
            f"{rows.name}: gaps over {LONGEST_STEP_S:g} s are flown straight, with no turn to hide "
            f"a satellite: {gaps.sum()}, the longest {steps_s.max():.0f} s before line "
            f"{rows.table.lines[steps_s.argmax() + 1]}"
        )
    return Path(t_s, llh, _euler_rad(rows, "roll_deg", "bank_deg")), notes
