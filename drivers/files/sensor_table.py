"""Sensors' samples from a table, in a file or as lines on a port."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from drivers.files import table
from drivers.files.sensor_columns import BaroColumns, Column, SensorColumns
from drivers.files.stamps import likely_scale, read_stamps
from drivers.files.table import Table, TableReader
from drivers.files.table_layout import Key
from drivers.samples import IMU_LAST, Samples, samples_from
from fusion.errors import InputError
from fusion.measurements import NO_STAMP, Clock, Measurement, Ticks
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.sensors import SENSORS, TO_PA

_WEEK = "gps_week"
_HIGHEST_PA = 120_000.0
_LOWEST_PA = 100.0
_LOWEST_FIRST_PA = 11_000.0  # 15.5 km up; the ground's kPa read as hPa falls just below.
_MAX_DOUBTFUL_ROWS = 50
_MOST_TICKS_NS = 4e18


class SensorTableDriver:
    """Reads the sensors of ``sections`` from one table, in one pass.

    A row may hold any of them alone. Repeated and backward stamps pass through.
    """

    def __init__(self, name: str, **sections: SensorColumns) -> None:
        self._sections = {sensor: sections[sensor] for sensor in IMU_LAST if sensor in sections}
        self._reader = _open_reader(name, sections)
        self.counters: Counter[str] = self._reader.counters
        self.errors: Counter[str] = self._reader.errors
        self._clocks = {
            key: _SensorClock(name, key, columns, self.errors) for key, columns in sections.items()
        }
        self._pressure_check = _Plausibility(name, "implausible pressure", self.errors)

    def feed(self, data: bytes) -> list[Measurement]:
        """Take the next bytes and give the samples that they complete."""
        return self._samples(self._reader.feed(data))

    def finish(self) -> list[Measurement]:
        """Give the last row if it lacks only its line end."""
        samples = self._samples(self._reader.finish())
        for clock in self._clocks.values():
            clock.check.finish()
        self._pressure_check.finish()
        return samples

    def _samples(self, blocks: list[Table]) -> list[Measurement]:
        runs = (self._run(block, sensor) for block in blocks for sensor in self._sections)
        return [run for run in runs if run]

    def _run(self, block: Table, sensor: str) -> Samples | None:
        columns, noun = self._sections[sensor], SENSORS[sensor].noun
        written = block.values.take([block.slots[key] for key in columns.readings], axis=1)
        missing = np.isnan(written).sum(axis=1)
        if lacking := int(np.count_nonzero(missing)):
            absent = int(np.count_nonzero(missing == written.shape[1]))
            self.counters += Counter({f"rows without {noun}": absent})
            self.errors += Counter({f"incomplete {noun} sample": lacking - absent})
        t_ns, clock, keep = self._clocks[sensor].read(block, missing == 0)
        values = columns.to_si(written)
        if isinstance(columns, BaroColumns):
            keep = self._in_the_air(block, columns, values[:, 0], keep)
        if np.count_nonzero(keep) < len(keep):
            t_ns, values = t_ns[keep], values[keep]
        if not len(t_ns):
            return None
        self.counters[f"{noun} samples"] += len(t_ns)
        return samples_from(sensor, t_ns, values, clock, self._clocks[sensor].ticks(block, keep))

    def _in_the_air(
        self, block: Table, columns: BaroColumns, pressure_pa: Floats, keep: Bools
    ) -> Bools:
        written = block[columns.readings[0]]
        plausible = (pressure_pa >= _LOWEST_PA) & (pressure_pa <= _HIGHEST_PA)
        if not self._pressure_check.proven:
            plausible &= np.logical_or.accumulate(
                keep & plausible & (pressure_pa >= _LOWEST_FIRST_PA)
            )
        return self._pressure_check.apply(
            block, keep, plausible, lambda row: _pressure_advice(columns, float(written[row]))
        )


class _Plausibility:
    """Drops implausible rows. If a stream has nothing else, its config is wrong: stop."""

    def __init__(self, name: str, cause: str, errors: Counter[str]) -> None:
        self.proven = False
        self._name, self._cause, self._errors = name, cause, errors
        self._message = ""

    def apply(
        self, block: Table, keep: Bools, plausible: Bools, advice: Callable[[int], str]
    ) -> Bools:
        good = keep & plausible
        if self.proven and np.count_nonzero(good) == len(good):
            return good
        bad = np.flatnonzero(keep & ~plausible)
        if not self.proven:
            leading = bad[bad < good.argmax()] if good.any() else bad
            leading = leading[: _MAX_DOUBTFUL_ROWS - self._errors[self._cause]]
            if len(leading):
                row = int(leading[-1])  # Not the first: a sensor may start with zeros.
                self._message = f"{self._name}, line {block.lines[row]}: {advice(row)}"
            if self._errors[self._cause] + len(leading) >= _MAX_DOUBTFUL_ROWS:
                raise InputError(self._message)
            self.proven = bool(good.any())
        if len(bad):
            self._errors[self._cause] += len(bad)
        return good

    def finish(self) -> None:
        if self._message and not self.proven:
            raise InputError(self._message)


class _SensorClock:
    """One sensor's stamps."""

    def __init__(
        self, name: str, section: str, columns: SensorColumns, errors: Counter[str]
    ) -> None:
        self.check = _Plausibility(name, f"implausible {section} time", errors)
        self._section, self._columns = section, columns

    def read(self, block: Table, keep: Bools) -> tuple[Ints, Clock, Bools]:
        """Give every row's stamp, what it counts, and the rows that are still to be kept."""
        columns, time = self._columns, self._columns.time_column
        if time is None or columns.time_scale == "none":
            return np.full(len(keep), NO_STAMP), Clock.NONE, keep
        week = columns.week or (_WEEK if _WEEK in block else None)
        t_ns, valid = read_stamps(block, time, columns.time_scale, columns.time_unit, week)
        if columns.tick_columns:  # It may have no fix yet, and its counter serves until then.
            t_ns = np.where(valid, t_ns, NO_STAMP)
        else:
            keep = self.check.apply(
                block, keep, valid, lambda row: self._advice(block, row, time, week)
            )
        weekless = columns.time_scale == "gps_tow" and week is None
        return t_ns, Clock.TIME_OF_WEEK if weekless else Clock.GPS, keep

    def ticks(self, block: Table, keep: Bools) -> Ticks | None:
        columns = self._columns
        if not columns.tick_columns:
            return None
        tick_ns = 1e9 / columns.counter_hz

        def read(column: Column | None) -> Ints | None:
            if column is None:
                return None
            t_ns = np.rint(block[column][keep].clip(-1.0, _MOST_TICKS_NS) * tick_ns)
            return np.where((t_ns >= 0) & (t_ns < _MOST_TICKS_NS), t_ns, NO_STAMP).astype(np.int64)

        wrap_ns = round((columns.counter_wrap or 0) * tick_ns)
        return Ticks(read(columns.counter), wrap_ns, read(columns.since_pps))

    def _advice(self, block: Table, row: int, time: Key, week: Key | None) -> str:
        columns, prefix = self._columns, f"{self._section}.columns"
        if columns.time_scale == "iso":
            return (
                f"{block.text[time][row][:40]!r} is not a date such as "
                f'2024-01-31T12:00:00.5Z, as {prefix}.time_scale = "iso" says; '
                "write the year first, since day and month are ambiguous otherwise"
            )
        value = float(block[time][row])
        likely = likely_scale(value)
        if week is not None and likely == (columns.time_scale, columns.time_unit):
            return f"{block[week][row]:g} in column {week!r} is no GPS week; check {prefix}.week"
        advice = (
            f"{value:.15g} in column {time!r} is no time with {prefix}.time_scale = "
            f'"{columns.time_scale}" and {prefix}.time_unit = "{columns.time_unit}"'
        )
        return advice + (f'; it would fit "{likely[0]}" in "{likely[1]}"' if likely else "")


def _open_reader(name: str, sections: dict[str, SensorColumns]) -> TableReader:
    numbers: list[Key] = []
    optional: list[Key] = []
    text: list[Key] = []
    for key, columns in sections.items():
        readings = columns.readings
        if isinstance(columns, BaroColumns) and columns.pressure not in (*readings, "pressure_pa"):
            raise InputError(f"{name}: [baro.columns] has pressure and pressure_altitude; give one")
        time = columns.time_column
        named = [*readings, *columns.tick_columns, *([time] if time else [])]
        if len(set(named)) < len(named):
            raise InputError(f"{name}: [{key}.columns] gives one column for two quantities")
        if time:
            (text if columns.time_scale == "iso" else numbers).append(time)
        numbers += [*readings, *columns.tick_columns]
        if time and columns.time_scale == "gps_tow":
            (numbers if columns.week else optional).append(columns.week or _WEEK)
        elif columns.week:
            raise InputError(f'{name}: {key}.columns.week goes only with time_scale = "gps_tow"')
    headers = {columns.header for columns in sections.values() if columns.header}
    if len(headers) > 1 or set(text) & set(numbers):
        titles = " and ".join(f"[{key}.columns]" for key in sections)
        raise InputError(
            f"{name}: {titles} describe one table, "
            "but disagree on its header or on the time_scale of a column"
        )
    # A row may lack one of its sensors, or one of a sensor's stamps.
    gappy = len(sections) > 1 or any(columns.tick_columns for columns in sections.values())
    prefix = f"{next(iter(sections))}.columns"
    return TableReader(
        name,
        () if gappy else numbers,
        optional,
        sparse=numbers if gappy else (),
        text=text,
        header=next(iter(headers), None),
        header_remedy=f"list every column's name in {prefix}.header, "
        "or give the columns as numbers counted from 1",
        date_remedy=f'for dates, set {prefix}.time_scale = "iso"',
    )


def _pressure_advice(columns: BaroColumns, written: float) -> str:
    if columns.pressure_altitude:
        return (
            f"{written:g} in column {columns.pressure_altitude!r} is no pressure altitude with "
            f'baro.columns.pressure_altitude_unit = "{columns.pressure_altitude_unit}"'
        )
    fits = [f'"{unit}"' for unit, pa in TO_PA.items() if 55_000 < written * pa < 110_000]
    return (
        f"{written:g} in column {columns.pressure!r} is no air pressure with "
        f'baro.columns.pressure_unit = "{columns.pressure_unit}"'
    ) + (f"; it would fit {' or '.join(fits)}" if fits else "")


def warm_up() -> None:
    """Compile the kernels."""
    table.warm_up()
