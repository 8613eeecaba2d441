"""From a scenario's legs to its trajectory: the attitude that the motion needs, and turbulence."""

import math

import numpy as np

from fusion.numerics.arrays import Floats
from hil.simulator import noise
from hil.simulator.pilot import G_MPS2, STEP_S, Plan
from hil.simulator.scenario import Scenario, Vehicle, flight_plan
from hil.simulator.trajectory import Trajectory

_ROTOR_DRAG_PER_S = 0.2
_GUST_RESPONSE = 0.3  # the vehicle's velocity over the gusts'
_SWAY_S, _ROCKING_S = 1.0, 0.5
_ROCKING_DEG_PER_MPS = np.array([1.5, 0.5, 0.7])


def fly(scenario: Scenario) -> Trajectory:
    plan, start, wind = flight_plan(scenario), scenario.start, scenario.wind
    rng, count = noise.stream(scenario.seed, "turbulence"), len(plan.airborne)
    gusts_mps = wind.turbulence_mps * plan.airborne[:, None]
    # Sway is a displacement, so the vehicle keeps to its path and lands on the ground.
    sway_m = _GUST_RESPONSE * math.sqrt(2) * _SWAY_S * noise.smooth(rng, count, _SWAY_S / STEP_S)
    vel_n_mps = plan.vel_n_mps + rate(gusts_mps * sway_m)
    if scenario.vehicle.kind == "multirotor":
        euler_rad = attitude(scenario, Plan(vel_n_mps, plan.yaw_rad, plan.airborne))
    else:
        euler_rad = attitude(scenario, plan)
        rocking_rad = np.radians(_ROCKING_DEG_PER_MPS) * gusts_mps
        euler_rad += rocking_rad * noise.smooth(rng, count, _ROCKING_S / STEP_S)
    height_m = start.ground_height_m + start.above_ground_m
    llh = np.array([math.radians(start.lat_deg), math.radians(start.lon_deg), height_m])
    return Trajectory(llh, STEP_S, vel_n_mps, euler_rad)


def attitude(scenario: Scenario, plan: Plan) -> Floats:
    """Give the roll, pitch and yaw with which the vehicle follows a plan."""
    wind_n_mps = np.array([scenario.wind.velocity.real, scenario.wind.velocity.imag, 0.0])
    if scenario.vehicle.kind == "multirotor":
        return _multirotor_attitude(plan, wind_n_mps)
    return _aeroplane_attitude(plan, wind_n_mps, scenario.vehicle)


def rate(values: Floats) -> Floats:
    """Differentiate values that are ``STEP_S`` apart."""
    return np.gradient(values, STEP_S, axis=0, edge_order=2)


def _specific_force_n(vel_n_mps: Floats) -> Floats:
    return rate(vel_n_mps) - [0.0, 0.0, G_MPS2]


def _aeroplane_attitude(plan: Plan, wind_n_mps: Floats, vehicle: Vehicle) -> Floats:
    """Point the nose above the airflow and the lift along the load, so that nothing slips."""
    euler_rad = np.zeros_like(plan.vel_n_mps)
    euler_rad[:, 2] = plan.yaw_rad
    flying = plan.airborne > 0
    air_n = plan.vel_n_mps[flying] - wind_n_mps
    speed_mps = np.linalg.norm(air_n, axis=1, keepdims=True)
    ahead = air_n / speed_mps
    force_n = _specific_force_n(plan.vel_n_mps)[flying]
    lift_n = force_n - ahead * np.sum(force_n * ahead, axis=1, keepdims=True)
    lift_mps2 = np.linalg.norm(lift_n, axis=1, keepdims=True)
    up = lift_n / lift_mps2
    loading = lift_mps2 / G_MPS2 * (vehicle.reference_speed_mps / speed_mps) ** 2
    attack_rad = math.radians(vehicle.angle_of_attack_deg) * loading
    nose = ahead * np.cos(attack_rad) + up * np.sin(attack_rad)
    wing = np.cross(ahead, up)
    belly = np.cross(nose, wing)

    crab_rad = np.angle((nose[:, 0] + 1j * nose[:, 1]) * np.exp(-1j * plan.yaw_rad[flying]))
    in_air = np.column_stack(
        [np.arctan2(wing[:, 2], belly[:, 2]), -np.arcsin(nose[:, 2]), crab_rad]
    )
    euler_rad[flying] += plan.airborne[flying, None] * in_air
    return euler_rad


def _multirotor_attitude(plan: Plan, wind_n_mps: Floats) -> Floats:
    """Tilt the thrust to give the acceleration and to overcome the drag."""
    thrust_n = _specific_force_n(plan.vel_n_mps)
    thrust_n[:, :2] += _ROTOR_DRAG_PER_S * (plan.vel_n_mps - wind_n_mps)[:, :2]
    level = plan.airborne * (thrust_n[:, 0] + 1j * thrust_n[:, 1]) * np.exp(-1j * plan.yaw_rad)
    roll_rad = np.arctan2(level.imag, np.hypot(level.real, thrust_n[:, 2]))
    return np.column_stack([roll_rad, np.arctan2(-level.real, -thrust_n[:, 2]), plan.yaw_rad])
