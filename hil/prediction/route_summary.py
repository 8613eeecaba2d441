"""A route's figures, as ``summary.json`` holds them, and the same in words."""

import math
from typing import Any

import numpy as np

from fusion.earth.time import NS_PER_S, gps_to_utc, to_calendar, to_week
from fusion.flags.causes import Cause, words
from fusion.integrity.adjustment import limits_of
from fusion.numerics.arrays import Bools, Records
from fusion.prediction.levels import FIGURES
from fusion.prediction.windows import Window, runs, windows
from hil.prediction.route_run import Levels, RouteResult

TITLES = dict(zip(FIGURES, ("HPL", "VPL", "EMT", "Accuracy"), strict=True))
PEAK_HEADINGS = ("Largest (m)", "Shadowed", "Open sky then", "Rise", "Limit", "At (s)")
SYSTEM_HEADINGS = ("Constellations", "Fewest satellites", *TITLES.values(), "Available")
WINDOW_HEADINGS = ("First start (UTC)", "Last start", "Best start", *TITLES.values())
_SYSTEMS = {"gps": "GPS", "glonass": "GLONASS", "beidou": "BeiDou", "qzss": "QZSS"}

Summary = dict[str, Any]


def utc(t_ns: int) -> str:
    return f"{to_calendar(gps_to_utc(int(t_ns)) + NS_PER_S // 2):%Y-%m-%dT%H:%M:%SZ}"


def limits_m(result: RouteResult) -> dict[str, float]:
    return dict(zip(FIGURES, limits_of(result.operation), strict=True))


def summarise(result: RouteResult) -> Summary:
    """A figure that does not exist, or a limit that is not set, is ``None``."""
    route, view, starts = result.route, result.view, result.starts
    week, tow_s = to_week(route.t_ns[0])
    return {
        "gps_week": week,
        "gps_tow_s": tow_s,
        "start_utc": utc(route.t_ns[0]),
        "duration_s": float(route.elapsed_s[-1]),
        "rows": len(route),
        "kind": "flight" if result.recorded else "waypoints",
        "constellations": result.sources,
        "operation": result.prediction.settings.integrity.operation,
        "limits": {name: _number(limit_m) for name, limit_m in limits_m(result).items()},
        **_figures(result, result.levels),
        "airframe_percent": _percent(view.behind_airframe.sum(axis=1) > 0),
        "terrain_percent": _percent(view.behind_terrain.sum(axis=1) > 0),
        "by_constellations": [
            {"systems": list(systems), **_figures(result, levels)}
            for systems, levels in result.by_systems.items()
        ],
        "flags": _flags(result),
        "advice": [
            {"elapsed_s": float(route.elapsed_s[row]), **advice.details}
            for row, advice in result.advised.advice.items()
        ],
        "scanned_starts": 0 if starts is None else len(starts),
        "windows": None if starts is None else list(map(_window, windows(starts))),
        "best_start": None if starts is None else _start(_least_bad(starts)),
        "warnings": list(result.warnings),
    }


def _number(value: float) -> float | None:
    return round(float(value), 4) if math.isfinite(value) else None


def _percent(chosen: Bools) -> float:
    return 100.0 * float(chosen.mean())


def _figures(result: RouteResult, levels: Levels) -> Summary:
    """Set each shadowed peak beside the open sky of that instant, as Paternostro et al. do."""
    peaks = {}
    for name in FIGURES:
        row = int(levels.shadowed[name].argmax())
        peaks[name] = {
            "shadowed": _number(levels.shadowed[name][row]),
            "open_sky": _number(levels.open_sky[name][row]),
            "elapsed_s": float(result.route.elapsed_s[row]),
        }
    return {
        "availability_percent": _percent(levels.shadowed["available"]),
        "open_availability_percent": _percent(levels.open_sky["available"]),
        "fewest_satellites": int(levels.shadowed["satellites"].min()),
        "open_fewest_satellites": int(levels.open_sky["satellites"].min()),
        "peaks": peaks,
    }


def _flags(result: RouteResult) -> list[Summary]:
    t_s = result.route.elapsed_s.tolist()
    spans = [
        {"flag": flag, "cause": words(cause)[0], "from_s": t_s[run][0], "to_s": t_s[run][-1]}
        for flag, causes in (("caution", result.flags.caution), ("warning", result.flags.warning))
        for cause in map(int, Cause)
        for run in runs(causes & cause != 0)
    ]
    return sorted(spans, key=lambda span: (span["from_s"], span["flag"]))


def _least_bad(starts: Records) -> Records:
    return starts[np.lexsort((starts["worst_over_limit"], -starts["available_percent"]))[0]]


def _start(start: Records) -> Summary:
    figures = {name: _number(float(start[name])) for name in ("available_percent", *FIGURES)}
    return {"utc": utc(int(start["t_ns"])), **figures}


def _window(window: Window) -> Summary:
    first_ns, last_ns = window.starts["t_ns"][[0, -1]]
    span = {"first_utc": utc(first_ns), "last_utc": utc(last_ns)}
    return {**span, "starts": len(window.starts), "best": _start(window.best)}


def _metres(value_m: float | None) -> str:
    return "none" if value_m is None else f"{value_m:,.{2 if value_m < 10 else 1}f}"


def _share(percent: float) -> str:
    """Round down, so that only the whole route reads 100."""
    return f"{math.floor(10 * percent + 1e-9) / 10:g}%"


def verdict(summary: Summary) -> str:
    shadowed, open_sky = (_share(summary[f"{n}availability_percent"]) for n in ("", "open_"))
    return (
        f"{summary['operation']} is available on {shadowed} of the route "
        f"({open_sky} under an open sky)."
    )


def peak_rows(summary: Summary) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, peak in summary["peaks"].items():
        both_m = peak["shadowed"], peak["open_sky"]
        rise = f"{both_m[0] / both_m[1] - 1:+,.0%}" if all(both_m) else ""
        limit, at = _metres(summary["limits"][name]), f"{peak['elapsed_s']:g}"
        rows.append((TITLES[name], *map(_metres, both_m), rise, limit, at))
    return rows


def system_rows(summary: Summary) -> list[tuple[str, ...]]:
    """Give each shadowed figure, with the open sky's in brackets."""
    return [
        (
            " + ".join(_SYSTEMS.get(name, name.title()) for name in each["systems"]),
            f"{each['fewest_satellites']} ({each['open_fewest_satellites']})",
            *(
                f"{_metres(p['shadowed'])} ({_metres(p['open_sky'])})"
                for p in each["peaks"].values()
            ),
            f"{_share(each['availability_percent'])} ({_share(each['open_availability_percent'])})",
        )
        for each in summary["by_constellations"]
    ]


def window_rows(summary: Summary) -> list[tuple[str, ...]]:
    return [
        (
            each["first_utc"][:-1].replace("T", " "),
            *(time[11:-1] for time in (each["last_utc"], each["best"]["utc"])),
            *(_metres(each["best"][name]) for name in FIGURES),
        )
        for each in summary["windows"]
    ]


def scan_verdict(summary: Summary) -> str:
    good, best = sum(each["starts"] for each in summary["windows"]), summary["best_start"]
    found = f"{good:,} of {summary['scanned_starts']:,} starts keep the whole route available"
    if good:
        return f"{found}. The widest margin is at {best['utc']}."
    return f"{found}. The nearest is {best['utc']}, with {_share(best['available_percent'])}."
