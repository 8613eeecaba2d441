"""The corrections in a file of GBAS blocks, sorted by station and kind."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.gbas import GbasDriver
from fusion.augmentation.gbas import messages
from fusion.augmentation.gbas.error_models import LONG_SMOOTHING_S, SHORT_SMOOTHING_S
from fusion.augmentation.gbas.extrapolation import CORRECTION_DTYPE, Recorded
from fusion.augmentation.gbas.range_budget import Ranges
from fusion.errors import InputError
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.measurements import GbasBlock
from fusion.numerics.arrays import Records
from hil.inputs.channel import Channel

_RANGES: dict[messages.MeasurementType, Ranges] = {
    messages.MeasurementType.SINGLE: "single",
    messages.MeasurementType.DIVERGENCE_FREE: "divergence_free",
    messages.MeasurementType.IONOSPHERE_FREE: "ionosphere_free",
}


class Kind(NamedTuple):
    station: str
    ranges: Ranges
    smoothing_s: float


def read_corrections(path: Path) -> tuple[dict[Kind, Recorded], Counter[str]]:
    """Give every kind of valid correction in a file, and a count of what was damaged."""
    channel, damage = Channel(str(path), GbasDriver), Counter[str]()
    pieces: dict[Kind, list[Records]] = defaultdict(list)
    iods: dict[str, np.ndarray] = defaultdict(lambda: np.full(SATELLITE_COUNT, -1))
    for block in channel.read_file():
        assert isinstance(block, GbasBlock)
        try:
            message = messages.decode(block.data)
        except messages.BadBlock as bad:
            damage[bad.cause] += 1
            continue
        if not isinstance(message, messages.Type1 | messages.Type11):
            continue
        sent, is_long = message.measurements, isinstance(message, messages.Type1)
        if is_long:  # A type 11 has the issues of data of the type 1 before it.
            iods[message.station][sent["sat"]] = sent["iod"]
        sent = sent[(sent["sat"] > 0) & np.isfinite(sent["sigma_m" if is_long else "sigma_30_m"])]
        rows = np.zeros(len(sent), CORRECTION_DTYPE)
        rows["t_ns"] = messages.z_count_time_ns(message.z_count, block.t_ns)
        rows["iod"] = iods[message.station][sent["sat"]]
        for name in ("sat", "prc_m", "rrc_mps"):
            rows[name] = sent[name]
        smoothing_s = LONG_SMOOTHING_S if is_long else SHORT_SMOOTHING_S
        pieces[Kind(message.station, _RANGES[message.measurement_type], smoothing_s)].append(rows)
    if not pieces:
        remedy = "`navfuse gbas ground CONFIG --out FILE.gbas` records them"
        raise InputError(f"{path}: holds no GBAS corrections; {remedy}")
    damage.update(channel.status()["errors"])
    return {kind: Recorded(np.concatenate(rows)) for kind, rows in pieces.items()}, damage
