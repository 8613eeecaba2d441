"""From genes to the tables of a scenario: path, sky and sensors, with errors at their bounds."""

import math
from datetime import datetime, timedelta
from typing import Any, TypeAlias, get_args

from fusion.gnss.error_model import Support
from fusion.inertial.grades import GRADES, Grade
from hil.campaign.search.config import Search, Threat, Timed
from hil.campaign.search.genes import Genes, rounded
from hil.simulator.noise import Shape
from hil.simulator.pilot import G_MPS2

Table: TypeAlias = dict[str, Any]

FIRST_TIME = datetime(2025, 6, 12)
SKY_CYCLE_S = 10 * 86_400  # Galileo's sky repeats after this
_LEGS = 4
_FASTEST_TURN_RADPS = 0.5
_SHAPES = get_args(Shape)
_STATED = Support()


def flight_tables(genes: Genes, search: Search, threat: Threat) -> Table:
    """Give all of a scenario but its faults."""
    grade, rate_hz = genes.choice("grade", search.grades), genes.choice("imu", (25, 25, 50, 100))
    sky = [genes.choice("gps", ("gps24", "gps27"))]
    if threat == "constellation" or genes.chance("two systems", 0.6):
        sky.append(genes.choice("galileo", ("galileo24", "galileo27")))
    barometers = "absolute", "relative", "none"
    baro = genes.choice("baro", barometers[: 2 if threat in ("baro", "imu_coasting") else 3])
    # The stated sigma covers orbit, clock and multipath together, so they trade against each other.
    far = genes.share("orbit or multipath")
    return {
        "seed": genes.choice("seed", range(1_000_000)),
        **_path(genes, search.duration_s, aligned=threat in get_args(Timed)),
        "gnss": {
            "rate_hz": genes.choice("gnss", (1, 1, 1, 1, 1, 2)),
            "constellations": sky,
            "dual_frequency": genes.chance("two bands", 0.8),
            "lever_arm_m": genes.choice("lever arm", ([0, 0, 0], [-0.6, 0.1, -0.9])),
        },
        "imu": {"grade": grade, "rate_hz": rate_hz},
        "baro": {"rate_hz": 1, "synthetic_weather": baro == "absolute", "in_rig": baro != "none"},
        "errors": {
            "orbit_clock_m": rounded(_STATED.ura_m * (0.8 + 0.2 * far)),
            "multipath": rounded(1.0 - 0.45 * far),
            "code_bias_m": 0,  # the nominal bias stands for it
        },
        "stress": _ranges(genes) | _inertial(genes, GRADES[grade], rate_hz, search.duration_s),
    }


def _path(genes: Genes, duration_s: float, aligned: bool) -> Table:
    is_rotor = genes.chance("multirotor", 0.35)
    speed_mps = genes.between("speed", *((4, 20) if is_rotor else (45, 90)))
    start = {
        "time": FIRST_TIME + timedelta(seconds=genes.choice("time", range(SKY_CYCLE_S))),
        "lat_deg": genes.between("latitude", -80, 80),
        "lon_deg": genes.between("longitude", -180, 180),
        "above_ground_m": (height_m := 200.0 if is_rotor else 1000.0),
        "heading_deg": genes.between("heading", 0, 360),
        "speed_mps": speed_mps,
    }

    def turn(name: str, time_s: float) -> Table:
        steepest_deg = math.degrees(math.atan(_FASTEST_TURN_RADPS * speed_mps / G_MPS2))
        bank_deg = genes.between(f"{name} bank", 10, min(steepest_deg, 45))
        rate_dps = math.degrees(G_MPS2 * math.tan(math.radians(bank_deg)) / speed_mps)
        turn_deg = genes.choice(f"{name} side", (-1, 1)) * round(rate_dps * (time_s - 3.0))
        return {"kind": "turn", "turn_deg": turn_deg, "bank_deg": bank_deg}

    first_s = genes.between("first turn", 12, 25) if aligned or genes.chance("turns", 0.85) else 0
    legs = [turn("first turn", first_s)] if first_s else []
    weights = [genes.between(f"leg {number}", 0.3, 1) for number in range(_LEGS)]
    kinds = "cruise", "cruise", "turn", "climb", *(("spin", "hold") if is_rotor else ("speed",))
    is_straight = genes.chance("straight", 0.25)
    for number, weight in enumerate(weights):
        name, time_s = f"leg {number}", round((duration_s - first_s) * weight / sum(weights), 1)
        match "cruise" if is_straight else genes.choice(f"{name} kind", kinds):
            case "turn":
                legs += [{"kind": "cruise", "duration_s": 0.1, "speed_mps": speed_mps}] * is_rotor
                legs.append(turn(name, time_s))
            case "climb":
                rate_mps = genes.between(f"{name} rate", 1, 4)
                rise_m = round(rate_mps * (time_s - rate_mps), 1)
                is_down = genes.chance(f"{name} down", 0.5) and height_m - rise_m > 20
                height_m = round(height_m + (-rise_m if is_down else rise_m), 1)
                kind = "descent" if is_down else "climb"
                legs.append({"kind": kind, "to_height_m": height_m, "rate_mps": rate_mps})
            case "spin":
                legs.append({"kind": "spin", "turn_deg": round(10 * time_s), "rate_dps": 10})
            case "speed":
                to_mps = round(speed_mps + genes.between(f"{name} speed", -8, 8))
                legs.append({"kind": "cruise", "duration_s": time_s, "speed_mps": to_mps})
            case kind:
                legs.append({"kind": kind, "duration_s": time_s})
    wind = {
        "from_deg": genes.between("wind from", 0, 360),
        "speed_mps": genes.between("wind", 0, 12),
        "turbulence_mps": max(genes.between("turbulence", -2, 3), 0.0),
    }
    vehicle = {"kind": "multirotor" if is_rotor else "aeroplane"}
    return {"legs": legs, "start": start, "vehicle": vehicle, "wind": wind}


def _ranges(genes: Genes) -> Table:
    return {
        "orbit_clock_shape": genes.choice("orbit shape", _SHAPES),
        "orbit_clock_time_s": genes.size("orbit time", 100, 20_000),
        "multipath_shape": genes.choice("multipath shape", _SHAPES),
        "multipath_time_s": genes.size("multipath time", 3, 1000),
        "nominal_bias_m": genes.choice("bias", (-1, 0, 1, 1)) * _STATED.b_nom_m,
        "nominal_bias_toward": genes.choice("bias toward", ("random", "north", "east", "up")),
    }


def _inertial(genes: Genes, grade: Grade, rate_hz: int, duration_s: float) -> Table:
    stress = {
        "instability_shape": genes.choice("instability shape", (*_SHAPES, "flicker")),
        "instability_time_s": genes.size("instability time", 200, 2000),
        "gravity_anomaly_mgal": genes.between("anomaly", 0, 50),
        "deflection_arcsec": genes.between("deflection", 0, 10),
        "gravity_length_km": genes.size("gravity length", 5, 100),
        "accel_rectification_mg_per_g2": genes.between("accel VRE", 0, grade.accel_bias_mg),
        "gyro_rectification_deg_per_h_per_g2": genes.between(
            "gyro VRE", 0, grade.gyro_bias_deg_per_h / 10
        ),
    }
    if genes.chance("broadband", 0.6):
        stress["accel_vibration_mps_per_sqrt_h"] = genes.size("accel vibration", 0.05, 10)
        stress["gyro_vibration_deg_per_sqrt_h"] = genes.size("gyro vibration", 0.5, 45)
    if genes.chance("tone", 0.3):
        # Nearer to a multiple of the rate, a tone is a bias of any size: a fault.
        stress["tone_hz"] = rounded(rate_hz + genes.size("alias", 0.5, rate_hz / 2))
        stress["tone_mps2"] = genes.size("accel tone", 0.05, 2)
        stress["tone_dps"] = genes.size("gyro tone", 0.05, 3)
    if genes.chance("burst", 0.3):
        stress["burst_start_s"] = genes.between("burst start", 0, duration_s)
        stress["burst_duration_s"] = genes.between("burst duration", 1, 5)
        stress["burst_gain"] = genes.size("burst gain", 2, 10)
    return stress
