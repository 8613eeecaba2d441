"""The ephemeris cache as JSON: a list of records by field name, so that it outlasts releases."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from fusion.measurements import EPHEMERIS_DTYPE
from fusion.numerics.arrays import Records
from hil.config import Rig
from hil.outputs.messages import plain

_MOST_BYTES = 1 << 20
_NAMES = EPHEMERIS_DTYPE.names or ()


def cache_path(rig: Rig) -> Path:
    return rig.log_dir / "ephemerides.json"


def read_cache(rig: Rig) -> bytes | None:
    """Give the cache's content, if the rig wants a warm start and there is one."""
    if rig.settings.gnss.warm_start and rig.settings.output.record:
        with suppress(OSError), cache_path(rig).open("rb") as file:
            return file.read(_MOST_BYTES)
    return None


def encode(runs: Iterable[Records]) -> bytes:
    rows = [dict(zip(_NAMES, row, strict=True)) for run in runs for row in run.tolist()]
    return msgspec.json.encode(rows, enc_hook=plain)


def decode(content: bytes | None) -> Records:
    """Give ``EPHEMERIS_DTYPE`` records; none for a damaged cache, which the next run replaces."""
    try:
        rows = msgspec.json.decode(content or b"[]", type=list[dict])
        records = np.zeros(len(rows), EPHEMERIS_DTYPE)
        for name in _NAMES if rows else ():
            records[name] = [row[name] for row in rows if name in row] or 0
    except (ValueError, TypeError, OverflowError):
        return np.zeros(0, EPHEMERIS_DTYPE)
    return records
