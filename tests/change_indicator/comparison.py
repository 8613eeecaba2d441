"""What differs between two tables by more than another machine's rounding."""

import math
import re
from pathlib import Path

RESULTS = Path(__file__).with_name("results")
TOLERANCES = (  # The first pattern to match a column gives its absolute and relative tolerance.
    (r"gps_tow_s", 2e-6, 0.0),
    (r"sigma_|pl_m|emt_m|test_ratio", 1.5e-4, 1e-3),  # the absolute part is the last digit
    (r"(lat|lon)_deg", 1e-8, 0.0),  # about a millimetre
    (r"height_m|vel_|(roll|pitch|yaw)_deg", 1e-3, 0.0),
)


def result_path(flight, table):
    return RESULTS / f"{flight}.{table}.csv"


def differences(stored, now):
    """Give a line for each column that differs, the earliest first. New columns are let pass."""
    found = []
    for column in stored[0] if stored else ():
        pairs = enumerate(zip(stored, now, strict=False))
        sizes = {
            index: size
            for index, (old, new) in pairs
            if (size := _difference(column, old[column], new.get(column, "no such column")))
        }
        if sizes:
            first, worst = min(sizes), max(sizes, key=sizes.get)
            line = (
                f"{column}: first at {stored[first]['gps_tow_s']} s, "
                f"{stored[first][column]!r} became {now[first].get(column)!r}; {len(sizes)} differ"
            )
            if math.isfinite(sizes[worst]):
                line += f", at worst by {sizes[worst]:.3g} at {stored[worst]['gps_tow_s']} s"
            found.append((first, line))
    lines = [line for _, line in sorted(found, key=lambda each: each[0])]
    if len(stored) != len(now):
        lines.append(f"{len(stored)} lines became {len(now)}")
    return lines


def _difference(column, old, new):
    """Give zero within the tolerance; infinity for another word, or a value that came or went."""
    if old == new:
        return 0.0
    tolerance = next((rest for name, *rest in TOLERANCES if re.search(name, column)), None)
    try:
        size = abs(float(new) - float(old))
    except ValueError:
        return math.inf
    if column == "yaw_deg":
        size = min(size, abs(360.0 - size))
    absolute, relative = tolerance or (0.0, 0.0)
    return 0.0 if size <= absolute + relative * abs(float(old)) else size
