"""Compiled reading of decimal numbers, shared by the text formats."""

import numpy as np

from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel

NEWLINE, SPACE, PLUS, COMMA, MINUS, POINT, ZERO, NINE = b"\n +,-.09"
_LOWER_CASE_BIT = 0x20
_E, _D = b"ed"

NO_MARK = 0
NOT_A_NUMBER = -1
_FULL_MANTISSA = 922_337_203_685_477_580  # One more digit could overflow 64 bits.
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(309)])


@kernel
def is_digit(byte: int) -> bool:
    """Tell an ASCII digit."""
    return ZERO <= byte <= NINE


@kernel
def line_end(text: Bytes, position: int) -> int:
    """Find the next line feed; ``text`` must end with one."""
    while text[position] != NEWLINE:
        position += 1
    return position


@kernel
def skip_blanks(text: Bytes, position: int, end: int) -> int:
    """Find the first byte before ``end`` that is no space or control character."""
    while position < end and text[position] <= SPACE:
        position += 1
    return position


@kernel
def _read_exponent(text: Bytes, position: int, end: int) -> tuple[int, bool]:
    letter = text[position] | _LOWER_CASE_BIT
    position += 1
    if (letter != _E and letter != _D) or position == end:
        return 0, False
    sign = -1 if text[position] == MINUS else 1
    if text[position] == MINUS or text[position] == PLUS:
        position += 1
    if not 0 < end - position <= 3:
        return 0, False
    power = 0
    for at in range(position, end):
        if not is_digit(text[at]):
            return 0, False
        power = 10 * power + (text[at] - ZERO)
    return sign * power, True


@kernel
def read_decimal(text: Bytes, position: int, end: int) -> tuple[int, int, int]:
    """Read ``text[position:end]``, not empty and without padding, to 18 digits or more.

    Returns
    -------
    mantissa, exponent : int
        The number is ``mantissa * 10**exponent``.
    mark : int
        ``POINT``, ``COMMA`` or ``NO_MARK``; ``NOT_A_NUMBER`` if the text is none.
    """
    sign = -1 if text[position] == MINUS else 1
    if text[position] == MINUS or text[position] == PLUS:
        position += 1
    mantissa, exponent, digits, mark = 0, 0, 0, NO_MARK
    rounded = False
    while position < end:
        byte = int(text[position])
        if is_digit(byte):
            digits += 1
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + (byte - ZERO)
            else:
                if not rounded and byte - ZERO >= 5:
                    mantissa += 1
                rounded = True
                exponent += 1
            if mark != NO_MARK:
                exponent -= 1
        elif mark == NO_MARK and (byte == POINT or byte == COMMA):
            mark = byte
        else:
            power, valid = _read_exponent(text, position, end)
            if not valid:
                return 0, 0, NOT_A_NUMBER
            exponent += power
            break
        position += 1
    return sign * mantissa, exponent, mark if digits else NOT_A_NUMBER


@kernel
def to_float(mantissa: int, exponent: int) -> float:
    """Give ``mantissa * 10**exponent``: correctly rounded to 15 digits, else within 2 ulp."""
    if exponent < 0:
        return mantissa / _POWERS_OF_TEN[-exponent] if exponent >= -308 else 0.0
    return mantissa * _POWERS_OF_TEN[exponent] if exponent <= 308 else np.inf
