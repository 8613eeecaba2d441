"""The aircraft's ephemerides, held to the issues that the ground has corrected."""

from fusion.augmentation.gbas.messages import ephemeris_crc
from fusion.augmentation.gbas.reception import Frame
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.ranges import USED
from fusion.numerics.arrays import Bytes, Records
from fusion.numerics.compiled import kernel

_ISSUE_MASK = 255


class Issues(EphemerisStore):
    """A whole constellation renews its ephemerides at once, but not at both ends at once.

    Where the node has chosen another issue than the ground, the ground's stands in, if the node
    holds it and it is valid. This store's own records are those that may stand in.
    """

    def __init__(self, node: EphemerisStore) -> None:
        super().__init__()
        self.wrong: set[int] = set()
        """Satellites whose ephemeris has the ground's issue and not its CRC."""
        self._node = node
        self._sought: dict[int, int] = {}
        self._checked: dict[int, tuple[int, int, int]] = {}
        self._matched: tuple[Records, Bytes] | None = None

    def renew(self) -> None:
        """Look again for what was missing: the node has more."""
        self._sought.clear()

    def current(self, t_ns: int) -> tuple[Records, Bytes]:
        return self._matched or self._node.current(t_ns)

    def match(self, t_ns: int, frame: Frame | None) -> None:
        """Choose this epoch's records."""
        self._matched = None
        if frame is None:
            return
        table, use = self._node.current(t_ns)
        if _any_differs(frame.rows, table, use):
            sats, issues = frame.rows["sat"], frame.rows["iod"]
            differs = (table["iode"][sats] & _ISSUE_MASK != issues) & (use[sats] == USED)
            wanted = dict(zip(sats[differs].tolist(), issues[differs].tolist(), strict=True))
            table = self._with_stand_ins(t_ns, table, wanted)
            self._matched = table, use
        for sat, issue, crc in frame.ephemeris_crcs:
            self._check(table, sat, issue, crc)

    def _with_stand_ins(self, t_ns: int, table: Records, wanted: dict[int, int]) -> Records:
        if fresh := wanted.items() - self._sought.items():
            records = self._node.records()
            for sat, issue in fresh:
                self.forget(sat)
                is_it = (records["sat"] == sat) & (records["iode"] & _ISSUE_MASK == issue)
                self.add(records[is_it])
                self._sought[sat] = issue
        own, use = super().current(t_ns)
        table = table.view("u1").copy().view(table.dtype)
        for sat in wanted:
            # The node's latest word on health stands.
            if use[sat] == USED and table["health"][sat] in (0, own["health"][sat]):
                table[sat] = own[sat]
        return table

    def _check(self, table: Records, sat: int, issue: int, crc: int) -> None:
        key = issue, crc, int(table["toe_ns"][sat])
        if self._checked.get(sat) != key and key[2] and table["iode"][sat] & _ISSUE_MASK == issue:
            self._checked[sat] = key
            (self.wrong.discard if ephemeris_crc(table[sat]) == crc else self.wrong.add)(sat)
        if self.wrong:
            self.wrong = {
                each for each in self.wrong if table["toe_ns"][each] == self._checked[each][2]
            }


@kernel
def _any_differs(sent: Records, table: Records, use: Bytes) -> bool:
    differs = False
    for row in sent:
        issue = table[row["sat"]]["iode"] & _ISSUE_MASK
        differs |= use[row["sat"]] == USED and issue != row["iod"]
    return differs
