"""Compiled reading of the satellite rows of one RINEX epoch."""

import numpy as np

from drivers.files import decimals
from drivers.files.decimals import POINT, SPACE, ZERO, is_digit, skip_blanks
from drivers.files.rinex_obs_header import ABSENT, ATTRIBUTE, BAND, CARRIER, CODE, DOPPLER, STRENGTH
from fusion.gnss.signals import SATELLITE_COUNT, SYSTEM_LETTERS, SYSTEM_STRIDE
from fusion.measurements import HALF_CYCLE, SLIP
from fusion.numerics.arrays import Bytes, Floats, Ints, Records
from fusion.numerics.compiled import kernel

COMPLETE, UNFINISHED, BROKEN = range(3)
"""An epoch has all its rows, has more to come, or has lost some or gained another's."""

_EPOCH_MARK = ord(">")
_NAME_WIDTH, _VALUE_WIDTH, _FIELD_WIDTH = 3, 14, 16
_LLI_LOST_LOCK, _LLI_HALF_CYCLE = 1, 2
_SYSTEM_OF_BYTE = np.array([SYSTEM_LETTERS.find(chr(byte)) for byte in range(256)])


@kernel
def _read_satellite(text: Bytes, start: int, end: int) -> int:
    if end - start < _NAME_WIDTH:
        return ABSENT
    system = _SYSTEM_OF_BYTE[text[start]]
    tens = ZERO if text[start + 1] == SPACE else int(text[start + 1])
    units = int(text[start + 2])
    if system < 0 or not is_digit(tens) or not is_digit(units) or tens == units == ZERO:
        return ABSENT
    return system * SYSTEM_STRIDE + 10 * (tens - ZERO) + units - ZERO


@kernel
def _read_fields(text: Bytes, start: int, end: int, divisors: Floats, values: Floats) -> bool:
    """Fill ``values``, NaN for blank or zero. A value out of its F14.3 place is damage."""
    for field in range(len(divisors)):
        left = start + field * _FIELD_WIDTH
        right = left + _VALUE_WIDTH
        values[field] = np.nan
        if divisors[field] == 0:
            return skip_blanks(text, left, end) >= end
        first = skip_blanks(text, left, min(right, end))
        if first < min(right, end):
            if right > end:
                return False
            mantissa, exponent, mark = decimals.read_decimal(text, first, right)
            if mark != POINT or (mantissa != 0 and text[right - 4] != POINT):
                return False
            if mantissa != 0:
                if exponent != -3:
                    return False
                values[field] = decimals.to_float(mantissa, exponent) / divisors[field]
        for flag in range(right, min(left + _FIELD_WIDTH, end)):
            if text[flag] != SPACE and not is_digit(text[flag]):
                return False
    return True


@kernel
def _value(values: Floats, field: int) -> float:
    return np.nan if field == ABSENT else values[field]


@kernel
def _lock_flags(text: Bytes, start: int, end: int, field: int) -> int:
    at = start + field * _FIELD_WIDTH + _VALUE_WIDTH
    if field == ABSENT or at >= end or text[at] == SPACE:
        return 0
    lli = int(text[at]) - ZERO
    return (SLIP if lli & _LLI_LOST_LOCK else 0) | (HALF_CYCLE if lli & _LLI_HALF_CYCLE else 0)


@kernel
def read_rows(
    text: Bytes,
    position: int,
    rows: int,
    signals: Ints,
    divisors: Floats,
    carriers_hz: Floats,
    out: Records,
) -> tuple[int, int, int, int, int]:
    """Read ``rows`` lines from ``position`` into ``out``, by the arrays of a ``RowLayout``.

    Returns the epoch's state, the position after it, and the numbers of observations, of
    damaged rows and of signals skipped for an unknown carrier frequency.
    """
    values = np.empty(divisors.shape[1])
    seen = np.zeros(SATELLITE_COUNT, np.bool_)
    state, count, damaged, unknown = COMPLETE, 0, 0, 0
    while rows > 0:
        if position == len(text):
            return UNFINISHED, position, 0, 0, 0
        if text[position] == _EPOCH_MARK:
            return BROKEN, position, 0, 0, 0
        start, end = position, decimals.line_end(text, position)
        position = end + 1
        if skip_blanks(text, start, end) == end:
            continue
        rows -= 1
        sat = _read_satellite(text, start, end)
        system = sat // SYSTEM_STRIDE
        start += _NAME_WIDTH
        if sat == ABSENT or not _read_fields(text, start, end, divisors[system], values):
            damaged += 1
            continue
        if seen[sat]:
            state = BROKEN  # An epoch line was lost, so some rows belong to another time.
        seen[sat] = True
        for index in range(signals.shape[1]):
            signal = signals[system, index]
            code, carrier = _value(values, signal[CODE]), _value(values, signal[CARRIER])
            doppler = _value(values, signal[DOPPLER])
            if np.isnan(code) and np.isnan(carrier) and np.isnan(doppler):
                continue
            if np.isnan(carriers_hz[sat, signal[BAND]]):
                unknown += 1
                continue
            observation = out[count]
            observation["sat"] = sat
            observation["band"] = signal[BAND]
            observation["attribute"] = signal[ATTRIBUTE]
            observation["flags"] = _lock_flags(text, start, end, signal[CARRIER])
            observation["frequency_hz"] = carriers_hz[sat, signal[BAND]]
            observation["pseudorange_m"] = code
            observation["carrier_cycles"] = carrier
            observation["doppler_hz"] = doppler
            observation["cn0_dbhz"] = _value(values, signal[STRENGTH])
            count += 1
    return state, position, count, damaged, unknown
