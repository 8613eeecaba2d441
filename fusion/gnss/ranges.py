"""One range for each satellite of an epoch: which signals form it, and where the satellite was."""

import math
from typing import NamedTuple

import numpy as np

from fusion.gnss import signals
from fusion.gnss.orbits import group_delay_s, satellite_state, signal_healthy
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Bools, Bytes, Ints, Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.solution import Use

RANGE_DTYPE = aligned_dtype(
    # From the receiver and the ephemeris.
    sat=np.int16,
    use=np.uint8,
    band=(np.uint8, (2,)),  # the second is 0 for a single frequency
    signal=(np.int32, (2,)),  # rows of the epoch's observations; -1 for none
    group=np.int32,  # ranges of one group share a receiver clock
    iode=np.int32,
    geostationary=np.bool_,  # of BeiDou
    channel=np.int8,  # of GLONASS
    second_weight=np.float64,  # range = first + second_weight * (first - second)
    ionosphere_factor=np.float64,  # its delay over that of L1; 0 if ionosphere-free
    cn0_dbhz=np.float64,
    accuracy_m=np.float64,  # as broadcast
    range_m=np.float64,  # smoothed, with the satellite's clock and group delay removed
    smoothed_s=np.float64,
    rate_mps=np.float64,  # NaN for none
    rate_lag_s=np.float64,  # differenced carrier is the rate of this long ago
    rate_gain=np.float64,  # what a second band adds to its variance, in one Doppler's
    rate_excess_mps=np.float64,  # what the ionosphere, or its removal, adds to its sigma
    pos_e=(np.float64, (3,)),  # at transmission, in the frame of that instant
    vel_e=(np.float64, (3,)),
    # As seen from an assumed position and velocity; the receiver's clock is still in them.
    toward_n=(np.float64, (3,)),  # unit vector to the satellite
    sweep_n=(np.float64, (3,)),  # its rate of change, 1/s
    elevation_rad=np.float64,
    azimuth_rad=np.float64,
    residual_m=np.float64,  # measured minus predicted
    rate_residual_mps=np.float64,
    ionosphere_sigma_m=np.float64,  # bounds what the correction leaves
    # From the error model.
    integrity_m2=np.float64,
    accuracy_m2=np.float64,
    slow_m2=np.float64,  # the parts of accuracy_m2 that are this satellite's own
    multipath_m2=np.float64,
    white_m2=np.float64,
    rate_m2ps2=np.float64,
    # As measured, so that an epoch can be modelled again later.
    received_ns=np.int64,  # by the receiver's clock
    arc=np.int64,  # the same while the carrier is unbroken; 0 without a carrier
    code_m=np.float64,  # smoothed
    carrier_m=np.float64,  # with the code's millisecond jumps
    # From a correction service: what it leaves of every error but the receiver's own.
    corrected=np.bool_,
    service_m2=np.float64,
    service_accuracy_m2=np.float64,
    service_multipath_m2=np.float64,  # the ground's own, which is in neither of those
    clock_m=np.float64,  # what the satellite's clock and group delay added to range_m
)

USED = int(Use.USED)
# A group is 100 times its clock, plus the digits of its bands. Receivers delay BeiDou's two
# generations differently, so the older has a clock of its own, after those of the systems.
BEIDOU_2_CLOCK = signals.SYSTEM_COUNT
CORRECTED_GROUP = 100 * (BEIDOU_2_CLOCK + 1)
"""Is added to the group of a corrected range."""
GROUP_COUNT = 2 * CORRECTED_GROUP

# Pairs of bands, best first. GPS L2 outranks L5, whose bias the LNAV message does not give.
_GPS_CHOICES = ((1, 2), (1, 5), (1, 0), (2, 0), (5, 0))
_CHOICES = {
    System.GPS: _GPS_CHOICES,
    System.QZSS: _GPS_CHOICES,
    System.GALILEO: ((1, 5), (1, 7), (1, 0), (5, 0), (7, 0)),
    System.GLONASS: ((1, 2), (1, 0), (2, 0)),
    System.BEIDOU: ((2, 6), (2, 7), (1, 6), (2, 0), (6, 0), (1, 0), (7, 0)),
}
SUPPORTED_SYSTEMS = tuple(_CHOICES)
_CLOCK_SYSTEM = np.array([System.GPS if s is System.QZSS else s for s in System], np.int64)

_ATTRIBUTES_BEST_FIRST = b"CWPYLQXSIBD"
_RANK = np.array([_ATTRIBUTES_BEST_FIRST[::-1].find(code) for code in range(256)], np.int64)
_SHORTEST_RANGE_M, _LONGEST_RANGE_M = 1e6, 1e8
_B2B_ATTRIBUTES = (ord("D"), ord("P"))  # on the band of B2I, with another delay
_BEIDOU_ISSUE_NS, _BEIDOU_ISSUES = 720 * 10**9, 240


class Selection(NamedTuple):
    """Which signals may be used."""

    choices: Ints
    """(systems, choices, 2): pairs of bands, best first; a first band of 0 is no choice."""
    requested: Bools
    min_cn0_dbhz: float


def selection(systems: tuple[str, ...] | None, dual: bool, min_cn0_dbhz: float) -> Selection:
    """Give the rules for the named systems, or for all that are supported."""
    choices = np.zeros((signals.SYSTEM_COUNT, max(map(len, _CHOICES.values())), 2), np.int64)
    requested = np.zeros(signals.SYSTEM_COUNT, np.bool_)
    for system, pairs in _CHOICES.items():
        allowed = [pair for pair in pairs if dual or pair[1] == 0]
        choices[system, : len(allowed)] = allowed
        requested[system] = systems is None or system.name.lower() in systems
    return Selection(choices, requested, float(min_cn0_dbhz))


@kernel
def select_ranges(
    observations: Records, table: Records, table_use: Bytes, rules: Selection, ranges: Records
) -> int:
    """Fill a row of ``ranges`` for each satellite, in rising order, and give their count."""
    row_of = np.zeros(SATELLITE_COUNT, np.int64)
    for i in range(len(observations)):
        if 0 < observations[i]["sat"] < SATELLITE_COUNT:
            row_of[observations[i]["sat"]] = 1
    count = 0
    for sat in range(SATELLITE_COUNT):
        if row_of[sat]:
            ranges[count]["sat"], row_of[sat] = sat, count
            count += 1

    best = np.zeros((count, 10), np.int64)  # one more than the row of each band's best signal
    weak = np.zeros(count, np.bool_)
    for i in range(len(observations)):
        signal = observations[i]
        if not (0 < signal["sat"] < SATELLITE_COUNT and _is_a_range(signal)):
            continue
        row, band = row_of[signal["sat"]], signal["band"]
        held = best[row, band] - 1
        if signal["cn0_dbhz"] < rules.min_cn0_dbhz:
            weak[row] = True
        elif held < 0 or _RANK[signal["attribute"]] > _RANK[observations[held]["attribute"]]:
            best[row, band] = i + 1

    for row in range(count):
        out, sat = ranges[row], ranges[row]["sat"]
        out["elevation_rad"] = out["azimuth_rad"] = out["cn0_dbhz"] = math.nan
        out["integrity_m2"] = out["residual_m"] = out["rate_mps"] = math.nan
        for band in range(9, 0, -1):
            if best[row, band]:
                out["cn0_dbhz"] = observations[best[row, band] - 1]["cn0_dbhz"]
        if not rules.requested[sat // SYSTEM_STRIDE]:
            out["use"] = Use.NOT_REQUESTED.value
        elif table_use[sat] != USED:
            out["use"] = table_use[sat]
        else:
            out["use"] = Use.WEAK_SIGNAL.value if weak[row] else Use.NO_USABLE_SIGNAL.value
            _choose_bands(out, observations, best[row], table[sat], rules.choices)
    return count


@kernel
def attribute_rank(signal: Record) -> int:
    """Give more for a better code of a band, and -1 for one that is not used."""
    is_beidou = signal["sat"] // SYSTEM_STRIDE == System.BEIDOU.value
    if is_beidou and signal["band"] == 7 and signal["attribute"] in _B2B_ATTRIBUTES:
        return -1
    return _RANK[signal["attribute"]]


@kernel
def _is_a_range(signal: Record) -> bool:
    return (
        0 < signal["band"] < 10
        and attribute_rank(signal) >= 0
        and signal["frequency_hz"] > 0.0
        and _SHORTEST_RANGE_M < signal["pseudorange_m"] < _LONGEST_RANGE_M
    )


@kernel
def issue_of(eph: Record) -> int:
    """Give an ephemeris's issue. BeiDou sends an age in its place."""
    if eph["sat"] // SYSTEM_STRIDE == System.BEIDOU.value:
        return int(eph["toe_ns"] // _BEIDOU_ISSUE_NS % _BEIDOU_ISSUES)
    return int(eph["iode"])


@kernel
def _choose_bands(
    out: Record, observations: Records, best: Ints, eph: Record, choices: Ints
) -> None:
    system = out["sat"] // SYSTEM_STRIDE
    for k in range(choices.shape[1]):
        first, second = choices[system, k, 0], choices[system, k, 1]
        if best[first] == 0 or (second > 0 and best[second] == 0):
            continue
        other = second if second > 0 else first
        if not (signal_healthy(eph, first) and signal_healthy(eph, other)):
            out["use"] = Use.UNHEALTHY.value
            continue
        if math.isnan(group_delay_s(eph, first) + group_delay_s(eph, other)):
            continue
        one, two = observations[best[first] - 1], observations[best[other] - 1]
        out["use"], out["band"][0], out["band"][1] = USED, first, second
        out["signal"][0], out["signal"][1] = best[first] - 1, best[second] - 1
        out["cn0_dbhz"], out["accuracy_m"] = one["cn0_dbhz"], eph["accuracy_m"]
        clock, out["iode"] = _CLOCK_SYSTEM[system], issue_of(eph)
        if system == System.BEIDOU.value and out["sat"] % SYSTEM_STRIDE <= signals.LAST_BEIDOU_2:
            clock = BEIDOU_2_CLOCK
        out["channel"] = eph["channel"]
        out["geostationary"] = eph["message"] == NavMessage.D2.value
        out["group"] = 100 * clock + 10 * first + second
        if second > 0:
            out["second_weight"] = 1.0 / ((one["frequency_hz"] / two["frequency_hz"]) ** 2 - 1.0)
        else:
            out["ionosphere_factor"] = (signals.L1_HZ / one["frequency_hz"]) ** 2
        return


@kernel
def locate_satellites(ranges: Records, table: Records, t_receiver_ns: int) -> None:
    """Place each satellite at transmission, and take its clock out of the range and the rate."""
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] != USED:
            continue
        eph = table[out["sat"]]
        sent_s = -out["range_m"] / SPEED_OF_LIGHT_MPS
        since_toc_s = (t_receiver_ns - eph["toc_ns"]) * 1e-9 + sent_s
        sent_s -= eph["af0_s"] + eph["af1_sps"] * since_toc_s
        clock_s, drift = satellite_state(eph, t_receiver_ns, sent_s, out["pos_e"], out["vel_e"])
        delay_s = group_delay_s(eph, out["band"][0])
        if out["band"][1] > 0:
            second_s = group_delay_s(eph, out["band"][1])
            delay_s += out["second_weight"] * (delay_s - second_s)
        out["clock_m"] = SPEED_OF_LIGHT_MPS * (clock_s - delay_s)
        out["range_m"] += out["clock_m"]
        out["rate_mps"] += SPEED_OF_LIGHT_MPS * drift
