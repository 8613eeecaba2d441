"""Finds the ephemeris that a correction refers to, which is often no longer the newest."""

import numpy as np

from fusion.earth.time import to_ns
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.numerics.arrays import Bytes, Records

_HALF_FIT_NS = to_ns(7200.0)
_KEYS = "sat", "iode", "toe_ns", "health"


class Issues:
    """Of GPS alone."""

    def __init__(self, store: EphemerisStore) -> None:
        self._store = store
        self._by_issue: dict[tuple[int, int], list[tuple[int, Bytes]]] | None = None

    def refresh(self) -> None:
        """Call it when the store may have changed."""
        self._by_issue = None

    def find(self, sat: int, iode: int, t_ns: int) -> Bytes | None:
        """Give the bytes of a healthy record that is valid at this time."""
        if self._by_issue is None:
            records, self._by_issue = self._store.records(), {}
            keys = zip(*(records[name].tolist() for name in _KEYS), _bytes(records), strict=True)
            for its_sat, its_iode, toe_ns, health, content in keys:
                if its_sat < SYSTEM_STRIDE and health == 0:
                    self._by_issue.setdefault((its_sat, its_iode), []).append((toe_ns, content))
        for toe_ns, content in self._by_issue.get((sat, iode), ()):
            if abs(toe_ns - t_ns) <= _HALF_FIT_NS:
                return content
        return None

    def table(self, current: Records, iodes: dict[int, int], t_ns: int) -> Records:
        """Give a copy of the store's table in which some satellites have other issues, all held."""
        table = _bytes(current[:SYSTEM_STRIDE]).copy()
        for sat, iode in iodes.items():
            content = self.find(sat, iode, t_ns)
            assert content is not None
            table[sat] = content
        return table.ravel().view(current.dtype)


def _bytes(records: Records) -> Bytes:
    """NumPy moves records field by field, which takes far longer."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)
