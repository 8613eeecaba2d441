"""The live tests that run compiled. They turn rows into ``Cause`` bits, and stop at a change."""

import math

import numpy as np

from fusion.earth.time import NS_PER_S, to_ns
from fusion.earth.vectors import scaled, take
from fusion.earth.wgs84 import displaced
from fusion.flags import checks, path
from fusion.flags.board import is_steady
from fusion.flags.checks import GEOMETRY, INTERFERENCE, PROTECTION_LEVEL, jamming_dbw, level_causes
from fusion.flags.signals import Place, hear, judge_signals
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.integrity.adjustment import Figures
from fusion.numerics.arrays import Floats, Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.solution import Integrity, Mode

STEP_NS = to_ns(0.2)
"""The first row at or after each multiple of this is tested."""
PATH_STEPS = 20

_BANKED_RAD = math.radians(8.0)
_SETTLED_NS = to_ns(3.0)

SCREEN_DTYPE = aligned_dtype(
    limits=checks.LIMITS_DTYPE,
    limits_m=(np.float64, (4,)),  # the operation's
    flies=np.bool_,
    banks_to_turn=np.bool_,
    # Of the last epoch.
    heard=(np.int64, (SATELLITE_COUNT,)),
    heard_count=np.int64,
    drop_db=np.float64,  # the loss of C/N0 that its satellites share
    sky_causes=np.int64,  # what GNSS alone breaches
    # Of the last tested row.
    t_ns=np.int64,
    motion=path.MOTION_DTYPE,
    path_rad=(np.float64, (PATH_STEPS + 1, 3)),
    manoeuvring=np.bool_,
    signal_causes=(np.int64, (2,)),  # now, and in prospect
    level_causes=np.int64,
    in_s=np.float64,  # until a growing level passes its limit
    # Of the levels so far.
    armed=np.bool_,
    first_ns=np.int64,
    bad_ns=np.int64,
    shares=(np.float64, (3,)),  # of the limit, in each of the last three seconds
    shares_ns=(np.int64, (3,)),
)


@kernel
def screen_epoch(
    screens: Records, history: Records, ranges: Records, signals: Records, t_ns: int, sky_m: Figures
) -> int:
    """Take an epoch with its figures, and give the breaches of its sky."""
    screen, count = screens[0], 0
    axis_n = path.antenna_axis_n(take(screen["motion"]["euler_rad"], 0))
    screen["drop_db"] = hear(history, ranges, signals, t_ns, axis_n)
    used, used_count = np.empty(len(ranges), np.int64), 0
    for i in range(len(ranges)):
        sat = ranges[i]["sat"]
        screen["heard"][count] = used[used_count] = sat
        count += history[sat]["heard_ns"] == t_ns
        used_count += history[sat]["used_ns"] == t_ns
    least = int(screen["limits"].min_satellites)
    causes = level_causes(used[:used_count], least, sky_m, screen["limits_m"])
    screen["heard_count"], screen["sky_causes"] = count, causes
    return causes


@kernel
def screen_rows(
    screens: Records, history: Records, jammers: Floats, flags: Records, rows: Records, each: bool
) -> int:
    """Test the due rows. Stop at ``each``, or at one that may change a flag; else give -1."""
    screen, limits = screens[0], screens[0]["limits"]
    for i in range(len(rows)):
        row = rows[i]
        if row["t_ns"] < (screen["t_ns"] // STEP_NS + 1) * STEP_NS:
            continue
        _look_ahead(screen, row)
        now, soon = judge_signals(history, screen, _places(limits, jammers, row))
        screen["signal_causes"][0], screen["signal_causes"][1] = now, soon
        screen["level_causes"] = _level_causes(screen, row)
        screen["in_s"] = _until_limit_s(screen, row)

        cautions = soon & ~now | INTERFERENCE * (screen["drop_db"] > limits.interference_db)
        cautions |= PROTECTION_LEVEL * (screen["in_s"] <= limits.look_ahead_s)
        steady = is_steady(flags, row["t_ns"], cautions, now | screen["level_causes"])
        suspect = screen["manoeuvring"] or screen["sky_causes"] != 0 or limits.masked_satellites > 0
        if each or not steady or (screen["flies"] and suspect):
            return i
    return -1


@kernel
def _look_ahead(screen: Record, row: Record) -> None:
    limits, motion, path_rad = screen["limits"], screen["motion"], screen["path_rad"]
    path.follow(motion, row, (row["t_ns"] - screen["t_ns"]) * 1e-9, screen["banks_to_turn"])
    screen["t_ns"], screen["first_ns"] = row["t_ns"], screen["first_ns"] or row["t_ns"]
    roll_radps = path.deliberate_roll_radps(motion, row, math.radians(limits.roll_rate_dps))
    step_s, expected_rad = limits.look_ahead_s / PATH_STEPS, math.radians(limits.expected_bank_deg)
    path.extrapolate(path_rad, motion, step_s, roll_radps * screen["banks_to_turn"], expected_rad)
    banked = abs(path_rad[0, 0]) > _BANKED_RAD or abs(path_rad[-1, 0]) > _BANKED_RAD
    screen["manoeuvring"] = screen["flies"] and banked


@kernel
def _places(limits: Record, jammers: Floats, row: Record) -> tuple[Place, Place]:
    llh = take(row["llh"], 0)
    ahead_llh = displaced(llh, scaled(take(row["vel_n_mps"], 0), limits.look_ahead_s))
    return (
        Place(llh[2] - limits.ground_height_m, -math.inf),
        Place(ahead_llh[2] - limits.ground_height_m, jamming_dbw(jammers, ahead_llh)),
    )


@kernel
def _level_causes(screen: Record, row: Record) -> int:
    t_ns, coasting = row["t_ns"], row["mode"] == Mode.COASTING.value
    causes = GEOMETRY if coasting else screen["sky_causes"] & ~PROTECTION_LEVEL
    causes |= PROTECTION_LEVEL * (row["integrity"] != Integrity.OK.value)
    # Levels start high, until the code is smoothed: wait until they have once been good.
    if not screen["armed"]:
        if causes or screen["sky_causes"] or not screen["bad_ns"]:
            screen["bad_ns"] = t_ns
        waited = t_ns - screen["first_ns"] >= round(screen["limits"].settle_s * NS_PER_S)
        screen["armed"] = waited or t_ns - screen["bad_ns"] >= _SETTLED_NS
        causes &= -1 if screen["armed"] else GEOMETRY
    return int(causes | PROTECTION_LEVEL * (row["integrity"] == Integrity.ALERT.value))


@kernel
def _until_limit_s(screen: Record, row: Record) -> float:
    """Carry on a growth that has lasted two seconds; a single step is none."""
    shares, times_ns = screen["shares"], screen["shares_ns"]
    across, up = row["hpl_m"] / screen["limits_m"][0], row["vpl_m"] / screen["limits_m"][1]
    share = up if up > across else across
    if row["t_ns"] // NS_PER_S > times_ns[2] // NS_PER_S:
        shares[0], shares[1], shares[2] = shares[1], shares[2], share
        times_ns[0], times_ns[1], times_ns[2] = times_ns[1], times_ns[2], row["t_ns"]
    first, middle, last = take(shares, 0)
    if not (screen["armed"] and times_ns[0] and first < middle < last <= 1.0 and share <= 1.0):
        return math.inf
    slowest_ns = max(
        (times_ns[1] - times_ns[0]) / (middle - first),
        (times_ns[2] - times_ns[1]) / (last - middle),
    )
    return float((1.0 - share) * slowest_ns * 1e-9)
