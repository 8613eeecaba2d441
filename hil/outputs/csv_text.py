"""Solutions as CSV text. Python's own formatting would take longer than the filter."""

import math
from typing import Any

import numpy as np

from fusion.numerics.arrays import Bytes, Floats, Ints
from fusion.numerics.compiled import inlined, kernel
from fusion.solution import SOLUTION_DTYPE, Solutions
from hil.outputs.columns import COLUMNS, DECIMALS, ENUMS, WORD, published_values, word
from hil.sinks import join_rows

HEADER = (",".join(COLUMNS) + "\n").encode()

_DECIMALS = np.array(list(DECIMALS.values()))
_POWERS = 10.0 ** np.arange(20)
_NUMBER_BYTES = 28
_COMMA, _NEWLINE, _MINUS, _POINT, _ZERO, _EXPONENT = b",\n-.0e"


def format_rows(runs: list[Solutions]) -> bytes:
    """Write one line a row. A value that is not finite is left empty."""
    values = published_values(join_rows(runs))
    words: list[str] = []
    for name, kind in ENUMS.items():
        values[:, COLUMNS.index(name)] += len(words)
        words += [word(kind(number)) or "" for number in range(len(kind))]
    indices: dict[tuple[str, ...], int] = {}
    of_run = [indices.setdefault(run.excluded, len(words) + len(indices)) for run in runs]
    values[:, COLUMNS.index("excluded")] = np.repeat(of_run, [len(run.rows) for run in runs])
    words += [" ".join(excluded) for excluded in indices]

    letters = np.frombuffer("".join(words).encode("ascii"), np.uint8)
    starts = np.cumsum([0, *map(len, words)])
    row_bytes = len(COLUMNS) * _NUMBER_BYTES + max(map(len, words))
    text = np.empty(len(values) * row_bytes, np.uint8)
    return text[: _write_table(values, _DECIMALS, letters, starts, text)].tobytes()


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    format_rows([Solutions(np.zeros(1, SOLUTION_DTYPE))])


@kernel
def _write_table(values: Floats, decimals: Ints, letters: Bytes, starts: Ints, text: Bytes) -> int:
    end: Any = np.int64(0)  # a literal would compile the callees twice
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            value = values[row, column]
            if decimals[column] == WORD:
                for letter in range(starts[int(value)], starts[int(value) + 1]):
                    text[end] = letters[letter]
                    end += 1
            elif math.isfinite(value):
                end = _write_number(value, decimals[column], text, end)
            text[end] = _COMMA
            end += 1
        text[end - 1] = _NEWLINE
    return end


@inlined
def _write_number(value: float, decimals: int, text: Bytes, end: int) -> int:
    size, exponent = abs(value), 0
    while size * _POWERS[decimals] >= 1e18:  # more digits than an int64 holds
        size, exponent = size / 10.0, exponent + 1
    digits = int(size * _POWERS[decimals] + 0.5)
    if value < 0.0 and digits > 0:
        text[end] = _MINUS
        end += 1
    end = _write_digits(digits, decimals, text, end)
    if exponent > 0:
        text[end] = _EXPONENT
        for place in range(3):
            text[end + 3 - place] = _ZERO + exponent % 10
            exponent //= 10
        end += 4
    return end


@inlined
def _write_digits(digits: int, decimals: int, text: Bytes, start: int) -> int:
    """Write ``digits / 10**decimals``, last digit first, and give where it ends."""
    count = decimals + 1
    while count < 18 and digits >= int(_POWERS[count]):
        count += 1
    end = start + count + (decimals > 0)
    at, rest, ten = end, np.uint64(digits), np.uint64(10)
    for place in range(count):
        if place == decimals and decimals > 0:
            at -= 1
            text[at] = _POINT
        at -= 1
        text[at] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return end
