"""The closed loop: the node advises, and the simulator's pilot flies what it said."""

from msgspec.structs import replace

from fusion.settings import AdviceSettings, FlagSettings
from hil.in_memory import navigate
from hil.simulator import legs
from hil.simulator.flight import simulate
from tests.flights import in_flight

LEAD_S = 60.0
ADVICE = AdviceSettings(max_bank_deg=60.0)


def flown(*manoeuvre, hour=10, advice=ADVICE):
    """Give the flight, and the flags raised after its settling leg."""
    overrides = ("imu.rate_hz=20", f"start.time=2025-06-12T{hour:02}:00:00")
    flight = simulate(in_flight(legs.Cruise(duration_s=LEAD_S), *manoeuvre, overrides=overrides))
    integrity = replace(flight.settings.integrity, method="snapshot")
    settings = replace(flight.settings, integrity=integrity, flags=FlagSettings(), advice=advice)
    events = navigate(settings, flight.measurements()).events
    after_ns = flight.start_ns + (LEAD_S - 10.0) * 1e9
    return flight, [e for e in events if e.kind in ("caution", "warning") and e.t_ns > after_ns]


def turn(turn_deg, bank_deg):
    return legs.Turn(turn_deg=turn_deg, bank_deg=bank_deg), legs.Cruise(duration_s=5.0)


def warnings(events):
    return [event.details["cause"] for event in events if event.kind == "warning"]


def advised(events):
    return next((event.details for event in events if "advice" in event.details), {})
