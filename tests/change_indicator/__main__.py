"""Rewrite the results that differ, and say how: ``python -m tests.change_indicator``."""

import csv

from tests.change_indicator.comparison import differences, result_path
from tests.change_indicator.flights import FLIGHTS, read_table

for flight, fly in FLIGHTS.items():
    for name, table in fly().items():
        path = result_path(flight, name)
        stored = read_table(path) if path.exists() else []
        lines = differences(stored, table)
        # A table within its tolerances stays, so that rounding makes no diff.
        if lines or list(stored[0]) != list(table[0]):
            print(path.name, *lines, sep="\n  ")
            with path.open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, table[0], lineterminator="\n")
                writer.writeheader()
                writer.writerows(table)
