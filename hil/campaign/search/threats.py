"""From genes to the faults of one threat."""

import math

from hil.campaign.config import ANY
from hil.campaign.search import config
from hil.campaign.search.config import Search, Threat
from hil.campaign.search.genes import Genes
from hil.campaign.search.space import Table
from hil.simulator.faults.kinds import HIGHEST, IMU_AXES
from hil.simulator.pilot import G_MPS2

_SETTLED_S = 40.0  # by then the first turn has aligned the IMU
_UNSEEN_SIGMAS, _REPEATING_GAIN = 20.0, 1.3
_TONE_DEG_PER_SQRT_H, _TONE_MPS_PER_SQRT_H = 10.0, 5.0  # what a tone of 1 deg/s or 1 m/s2 is like
_LAST_S = 20.0  # that a fault has, to show


def fault_tables(
    genes: Genes, search: Search, threat: Threat, stress: Table
) -> tuple[list[Table], float]:
    """Give the faults, and for how long rows may mislead under them."""
    last_s = search.duration_s - _LAST_S
    repeats = {"kind": "imu_repeats", "start_s": 0, "share": genes.between("repeats", 0.05, 0.34)}
    faults = [repeats] if genes.chance("repeating", 0.2) else []
    outage = {"kind": "outage", "start_s": genes.between("outage start", 10, last_s)}
    if genes.chance("outage ends", 0.5):
        outage["duration_s"] = genes.size("outage duration", 2, last_s)
    match threat:
        case "none":
            return faults, 0.0
        case "outage":
            outage["satellite"] = genes.choice("lost", ("all", "all", "all", "gps", HIGHEST))
            return [*faults, outage], 0.0
        case "satellite" | "constellation" | "baro":
            fault = {"satellite": _satellite, "constellation": _constellation, "baro": _baro}[
                threat
            ](genes)
            fault["start_s"] = genes.between("start", 0, last_s)
            if genes.chance("ends", 0.3):
                fault["duration_s"] = genes.size("duration", 1, last_s)
            return [*faults, fault, *[outage] * genes.chance("with an outage", 0.3)], 0.0
        case "drag_off":
            fault = _drag_off(genes, search, stress, bool(faults))
        case _:
            fault = _imu(genes, is_coasting=threat == "imu_coasting")
    fault["start_s"] = start_s = genes.between("start", _SETTLED_S, last_s)
    if threat == "imu_coasting":
        faults.append({"kind": "outage", "start_s": genes.between("lost at", _SETTLED_S, start_s)})
    is_frozen = fault["kind"] in ("imu_frozen", "imu_zeroed")
    return [*faults, fault], config.FROZEN_TIME_TO_ALERT_S if is_frozen else config.TIME_TO_ALERT_S


def _step_or_ramp(genes: Genes) -> Table:
    fault: Table = {"code_only": genes.chance("code only", 0.3)}
    if genes.chance("step", 0.5):
        return {"kind": "range_step", "size_m": genes.signed("size", 1, 3000)} | fault
    return {"kind": "range_ramp", "rate_mps": genes.signed("rate", 0.02, 30)} | fault


def _satellite(genes: Genes) -> Table:
    return _step_or_ramp(genes) | {"satellite": genes.choice("satellite", (ANY, ANY, HIGHEST))}


def _constellation(genes: Genes) -> Table:
    match genes.choice("kind", ("spoof", "ranges", "orbits")):
        case "spoof":
            fault = _spoof(genes, (0.05, 50), (0.002, 5))
        case "ranges":
            fault = _step_or_ramp(genes) | {"scatter": genes.chance("scatter", 0.8)}
        case _:
            fault = {"kind": "bad_ephemeris", "along_track_m": genes.signed("size", 10, 30_000)}
    return fault | {"satellite": genes.choice("system", ("gps", "galileo"))}


def _spoof(genes: Genes, speeds_mps: tuple[float, float], pulls_mps2: tuple[float, float]) -> Table:
    if genes.chance("steady", 0.5):
        return {"kind": "spoof", "velocity_mps": genes.vector("drag", *speeds_mps)}
    return {"kind": "spoof", "acceleration_mps2": genes.vector("drag", *pulls_mps2)}


def _drag_off(genes: Genes, search: Search, stress: Table, repeats: bool) -> Table:
    """An IMU cannot tell a drag-off from what its own noise does in a second or two."""
    gyro = stress.get("gyro_vibration_deg_per_sqrt_h", 0.0) + _TONE_DEG_PER_SQRT_H * stress.get(
        "tone_dps", 0.0
    )
    accel = stress.get("accel_vibration_mps_per_sqrt_h", 0.0) + _TONE_MPS_PER_SQRT_H * stress.get(
        "tone_mps2", 0.0
    )
    gain = stress.get("burst_gain", 1.0) * (_REPEATING_GAIN if repeats else 1.0)
    unseen = gain * _UNSEEN_SIGMAS * (G_MPS2 * math.radians(gyro) + accel) / 60.0
    least_mps, least_mps2 = search.least_drag_off_mps + unseen, search.least_drag_off_mps2 + unseen
    speeds_mps = least_mps, max(config.MOST_DRAG_OFF_MPS, least_mps)
    return _spoof(genes, speeds_mps, (least_mps2, max(config.MOST_DRAG_OFF_MPS2, least_mps2)))


def _baro(genes: Genes) -> Table:
    match kind := genes.choice("kind", ("baro_step", "baro_drift", "baro_blocked")):
        case "baro_step":
            return {"kind": kind, "size_m": genes.signed("size", 3, 1000)}
        case "baro_drift":
            return {"kind": kind, "rate_mps": genes.signed("rate", 0.05, 10)}
    return {"kind": kind}


def _imu(genes: Genes, is_coasting: bool) -> Table:
    kind = genes.choice("kind", ("imu_frozen", "imu_zeroed", "imu_stuck", "imu_bias", "imu_bias"))
    if kind == "imu_stuck":
        axes = [axis for axis in IMU_AXES if genes.chance(axis, 0.3)]
        fault: Table = {"kind": kind, "axes": axes or [genes.choice("axis", IMU_AXES)]}
        if genes.chance("at a value", 0.4):
            fault["accel_mps2"] = genes.signed("accel", 0.01, 20)
            fault["gyro_dps"] = genes.signed("gyro", 0.01, 50)
        return fault
    if kind != "imu_bias":
        return {"kind": kind}
    if is_coasting:  # A barometer checks nothing but the vertical.
        return {"kind": kind, "accel_mps2": [0, 0, genes.signed("bias", 0.005, 5)]}
    return {
        "kind": kind,
        genes.choice("triad", ("accel_mps2", "gyro_dps")): genes.vector("bias", 0.005, 5),
    }
