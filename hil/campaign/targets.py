"""Which satellites a run's faults go into."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.gnss.signals import parse_satellite, satellite_name, system_of
from fusion.measurements import Ephemerides, GnssEpoch
from fusion.profiles import resolve_profile
from hil.campaign.config import ANY, EACH, OTHER, Planned
from hil.campaign.sources import Data
from hil.simulator.faults import Fault, kinds
from hil.simulator.faults.sightlines import Sightlines

_LOOK_EVERY_S = 5.0
_ON_RANGES = (
    kinds.RangeFault
    | kinds.BadEphemeris
    | kinds.CycleSlip
    | kinds.Spoof
    | kinds.ReferenceFault
    | kinds.IonosphericFront
)
_ON_BARO = kinds.BaroBlocked | kinds.BaroDrift | kinds.BaroStep


def in_view(data: Data, start_s: float, end_s: float = 0.0) -> list[str]:
    """Name the requested satellites above the mask, highest first.

    They are those of the first epoch from ``start_s`` that has any, and all up to ``end_s``.
    """
    sightlines, names = Sightlines(), dict[str, None]()
    lowest = math.sin(math.radians(resolve_profile(data.settings).elevation_mask_deg))
    systems, due_s = data.settings.gnss.systems, start_s
    for each in data.stream:
        if isinstance(each, Ephemerides):
            sightlines.store.add(each.records)
        elif isinstance(each, GnssEpoch):
            t_s = (each.t_receiver_ns - data.start_ns) / NS_PER_S
            if names and t_s >= end_s:
                break
            if t_s < due_s:
                continue
            sats, toward_n, _ = sightlines.look(each)
            for row in np.argsort(toward_n[:, 2]):
                sat = int(sats[row])
                is_wanted = not systems or system_of(sat).name.lower() in systems
                if is_wanted and -toward_n[row, 2] > lowest:
                    names[satellite_name(sat)], due_s = None, t_s + _LOOK_EVERY_S
    if not names:
        raise InputError(f"no satellite is in view from start_s = {start_s:g} on, to take a fault")
    return list(names)


def aimed(planned: Sequence[Planned], data: Data, seed: int, each: str) -> list[Fault]:
    """Put names in place of ``each``, ``any``, ``other`` and ``highest``."""
    rng = np.random.default_rng(seed)
    picked = {EACH: each} if each else {}
    faults = []
    # "other" goes last, so that it knows what to avoid.
    for one in sorted(planned, key=lambda one: one.pick == OTHER):
        if one.pick in (ANY, OTHER) and one.pick not in picked:
            free = sorted(set(in_view(data, one.fault.start_s)) - set(picked.values()))
            picked[one.pick] = free[rng.integers(len(free))]
    for one in planned:
        fault = one.fault
        if one.pick:
            fault = replace(fault, satellite=picked[one.pick])
        elif isinstance(fault, kinds.OnSatellites) and kinds.HIGHEST in fault.words:
            highest = in_view(data, fault.start_s)[: fault.words.count(kinds.HIGHEST)]
            rest = [word for word in fault.words if word != kinds.HIGHEST]
            fault = replace(fault, satellite=" ".join([*highest, *rest]))
        faults.append(fault)
    return faults


def is_excludable(fault: Fault) -> bool:
    return isinstance(fault, _ON_RANGES | _ON_BARO)


def spoils(fault: Fault, source: str) -> bool:
    """Tell whether a fault falsifies the satellite, constellation or barometer of an exclusion."""
    if source == "baro":
        return isinstance(fault, _ON_BARO)
    if not isinstance(fault, _ON_RANGES):
        return False
    source = source.lower()
    system = source if source in kinds.SYSTEMS else system_of(parse_satellite(source)).name.lower()
    return not {kinds.ALL, source, system}.isdisjoint(fault.words)
