"""``route.csv`` and ``starts.csv``. A figure that does not exist is an empty cell."""

import math

import numpy as np

from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.gnss.signals import satellite_name
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.prediction.levels import FIGURES
from hil.plain_text import csv_text
from hil.prediction.route_run import RouteResult
from hil.prediction.route_summary import utc

Columns = dict[str, list[str]]


def route_columns(result: RouteResult) -> Columns:
    """Columns that a solution has too are named and meant as there."""
    route, view = result.route, result.view
    ground_m = math.nan if result.ground_height_m is None else result.ground_height_m
    return {
        **_times(route.t_ns),
        "elapsed_s": _cells(route.elapsed_s, 3),
        **_vector("{}_deg", ("lat", "lon"), np.degrees(route.llh[:, :2]), 9),
        "height_m": _cells(route.llh[:, 2], 3),
        "above_ground_m": _cells(route.llh[:, 2] - ground_m, 1),
        **_vector("vel_{}_mps", ("n", "e", "d"), route.vel_n_mps, 3),
        **_vector("{}_deg", ("roll", "pitch", "yaw"), np.degrees(route.euler_rad), 3),
        **_levels("", result.levels.shadowed),
        **_levels("open_", result.levels.open_sky),
        "lost_to_airframe": _names(view.sats, view.behind_airframe),
        "lost_to_terrain": _names(view.sats, view.behind_terrain),
        "reacquiring": _names(view.sats, view.reacquiring),
        **result.flags.columns(),
        **_advice(result),
        **_traffic(result),
    }


def _advice(result: RouteResult) -> Columns:
    sentences, bank_deg = [""] * len(result.route), np.full(len(result.route), math.nan)
    for row, advice in result.advised.advice.items():
        sentences[row] = advice.sentence
        bank_deg[row] = math.nan if advice.bank_rad is None else math.degrees(advice.bank_rad)
    return {"advice": sentences, "max_bank_deg": _cells(bank_deg, 1)}


def _traffic(result: RouteResult) -> Columns:
    if (rows := result.advised.separation) is None:
        return {}
    return {
        "traffic": [result.traffic[n] if n >= 0 else "" for n in rows["aircraft"].tolist()],
        **{f"traffic_{name}": _cells(rows[name], 0) for name in ("horizontal_m", "vertical_m")},
    }


def start_columns(starts: Records) -> Columns:
    return {
        **_times(starts["t_ns"]),
        "utc": list(map(utc, starts["t_ns"])),
        "available_percent": _cells(starts["available_percent"], 3),
        "satellites": _cells(starts["satellites"], 0),
        **{name: _cells(starts[name], 3) for name in (*FIGURES, "worst_over_limit")},
    }


def as_csv(columns: Columns) -> str:
    return csv_text([columns, *zip(*columns.values(), strict=True)])


def _cells(values: Floats, decimals: int) -> list[str]:
    return [f"{value:z.{decimals}f}" if math.isfinite(value) else "" for value in values.tolist()]


def _times(t_ns: Ints) -> Columns:
    weeks, tow_ns = np.divmod(t_ns, WEEK_NS)
    return {"gps_week": _cells(weeks, 0), "gps_tow_s": _cells(tow_ns / NS_PER_S, 3)}


def _vector(pattern: str, axes: tuple[str, ...], values: Floats, decimals: int) -> Columns:
    return {pattern.format(axis): _cells(values[:, n], decimals) for n, axis in enumerate(axes)}


def _levels(prefix: str, levels: Records) -> Columns:
    outside = np.where(np.isfinite(levels["hpl_m"]), "exceeded", "unavailable")
    return {
        f"{prefix}satellites": _cells(levels["satellites"], 0),
        **{prefix + name: _cells(levels[name], 3) for name in FIGURES},
        f"{prefix}integrity": np.where(levels["available"], "ok", outside).tolist(),
    }


def _names(sats: Ints, chosen: Bools) -> list[str]:
    names = np.array([satellite_name(sat) for sat in sats.tolist()], object)
    return [" ".join(names[row]) for row in chosen]
