"""Compiled reading of a table's rows."""

import numpy as np

from drivers.files import decimals
from drivers.files.decimals import NO_MARK, SPACE
from fusion.numerics.arrays import Bytes, Floats, Ints
from fusion.numerics.compiled import kernel

UNWANTED, NUMBER, NUMBER_OR_EMPTY, TEXT = range(4)
"""What a cell must hold."""
GOOD, BLANK, WRONG_WIDTH, BAD_NUMBER, MIXED_MARKS = range(5)
"""What a line turned out to be."""
SEPARATOR, WIDTH, DECIMAL_MARK, BAD_CELL = range(4)
"""The entries of ``dialect``. The first good row with a decimal mark sets it for the table."""
NO_INTEGER = np.iinfo(np.int64).min

_QUOTE = ord('"')
_LOWER_CASE_BIT = 0x20
_LARGEST_TENTH = np.iinfo(np.int64).max // 10
_EMPTY_WORDS = np.array(
    [
        int.from_bytes(bytes(byte | _LOWER_CASE_BIT for byte in word), "big")
        for word in (b"nan", b"-nan", b"na", b"n/a", b"#n/a", b"null", b"none")
    ]
)


@kernel
def _next_cell(text: Bytes, position: int, end: int, separator: int) -> tuple[int, int, int, bool]:
    """Give a cell's bounds without padding or quotes, its separator's place, and if quoted."""
    while position < end and text[position] <= SPACE:
        if text[position] == separator and separator != SPACE:
            break
        position += 1
    left = position
    quoted = position < end and text[position] == _QUOTE
    inside = False
    while position < end:
        byte = text[position]
        if quoted and byte == _QUOTE:
            inside = not inside
        elif not inside and (byte == separator or (separator == SPACE and byte < SPACE)):
            break
        position += 1
    right = position
    while right > left and text[right - 1] <= SPACE:
        right -= 1
    if quoted and right - left >= 2 and text[right - 1] == _QUOTE:
        left, right = decimals.skip_blanks(text, left + 1, right - 1), right - 1
        while right > left and text[right - 1] <= SPACE:
            right -= 1
    return left, right, position, quoted


@kernel
def _means_empty(text: Bytes, left: int, right: int) -> bool:
    if right - left > 4:
        return False
    word = 0
    for at in range(left, right):
        word = word << 8 | int(text[at]) | _LOWER_CASE_BIT
    for known in _EMPTY_WORDS:
        if word == known:
            return True
    return left == right


@kernel
def _read_row(
    text: Bytes, position: int, end: int, dialect: Ints, plan: Ints, values: Floats, parts: Ints
) -> int:
    separator, width, table_mark = dialect[SEPARATOR], dialect[WIDTH], dialect[DECIMAL_MARK]
    verdict, cell, filled = GOOD, 0, False
    while position <= end:
        left, right, position, quoted = _next_cell(text, position, end, separator)
        position += 1
        if separator == SPACE and left == right and not quoted:
            break
        filled |= left < right
        if cell >= width:
            if left < right:
                return WRONG_WIDTH
            continue
        kind, slot = plan[cell, 0], plan[cell, 1]
        if kind == TEXT:
            parts[slot, 0], parts[slot, 1] = left, right
        elif kind != UNWANTED and verdict == GOOD:
            dialect[BAD_CELL] = cell
            if _means_empty(text, left, right):
                values[slot] = np.nan
                verdict = BAD_NUMBER if kind == NUMBER else GOOD
            else:
                mantissa, exponent, mark = decimals.read_decimal(text, left, right)
                parts[slot, 0], parts[slot, 1] = mantissa, exponent
                values[slot] = decimals.to_float(mantissa, exponent)
                if mark == decimals.NOT_A_NUMBER or not np.isfinite(values[slot]):
                    verdict = BAD_NUMBER
                elif mark != NO_MARK:
                    verdict = GOOD if table_mark == NO_MARK or table_mark == mark else MIXED_MARKS
                    table_mark = mark
        cell += 1
    if not filled:
        return BLANK
    if cell < width:
        return WRONG_WIDTH
    if verdict == GOOD:
        dialect[DECIMAL_MARK] = table_mark
    return verdict


@kernel
def read_rows(
    text: Bytes,
    position: int,
    line: int,
    row: int,
    dialect: Ints,
    plan: Ints,
    values: Floats,
    parts: Ints,
    lines: Ints,
) -> tuple[int, int, int, int]:
    """Read lines into the arrays from ``row`` on, up to the end or the first line that is bad.

    Parameters
    ----------
    line : int
        The number of the line at ``position``.
    plan : ndarray, shape (width, 2)
        What each cell must hold, and its slot in the output.
    values : ndarray, shape (rows, slots)
    parts : ndarray, shape (rows, slots, 2)
        A number's mantissa and exponent, or the bounds of a text.
    lines : ndarray, shape (rows,)

    Returns
    -------
    verdict, position, line, row
        Why and where reading stopped.
    """
    while position < len(text):
        end = decimals.line_end(text, position)
        verdict = _read_row(text, position, end, dialect, plan, values[row], parts[row])
        if verdict == GOOD:
            lines[row] = line
            row += 1
        elif verdict != BLANK:
            return verdict, position, line, row
        position = end + 1
        line += 1
    return GOOD, position, line, row


@kernel
def scale_exactly(values: Floats, parts: Ints, slot: int, digits: int, out: Ints) -> None:
    """Multiply a column by ``10**digits`` and round; ``NO_INTEGER`` if empty or too large."""
    for row in range(len(out)):
        mantissa, power = parts[row, slot, 0], parts[row, slot, 1] + digits
        out[row] = NO_INTEGER
        if np.isnan(values[row, slot]):
            continue
        while power > 0 and abs(mantissa) <= _LARGEST_TENTH:
            mantissa *= 10
            power -= 1
        while power < 0:
            mantissa = mantissa // 10 if power < -1 else mantissa // 10 + (mantissa % 10 >= 5)
            power += 1
        if power == 0:
            out[row] = mantissa
