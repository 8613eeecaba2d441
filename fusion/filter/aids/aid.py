"""What every aid is to the estimator."""

from collections.abc import Iterable
from typing import Generic, TypeVar

from fusion.filter.estimate import Estimate
from fusion.filter.updates import Effect, Rows, Update

Data = TypeVar("Data")


class Aid(Generic[Data]):
    """A measurement model. It only reads the estimate; what it needs changed, it gives as updates.

    The estimator calls ``prepare``, ``linearise`` and ``conclude`` for each batch of data, and
    fuses the rows between the last two.
    """

    excluded = False
    """Whether the aid has stopped trusting its sensor."""
    distrusted = False
    """Whether the integrity monitors have. The estimator sets it."""
    is_checked = True
    """Whether GNSS bears the estimate out, so that a disagreement is the sensor's. Likewise."""

    def start(self, estimate: Estimate) -> Iterable[Update]:
        """Set up its states in a new filter."""
        return ()

    def restart(self) -> None:
        """The position was reset: forget what was learned against the old one."""

    def prepare(self, estimate: Estimate, data: Data) -> Iterable[Update]:
        """Add, restart and tune the states that these data need."""
        return ()

    def linearise(self, estimate: Estimate, data: Data) -> Rows | None:
        """Give the rows, or ``None`` if the data say nothing. This changes nothing."""
        raise NotImplementedError

    def conclude(
        self, estimate: Estimate, data: Data, rows: Rows | None, effect: Effect
    ) -> Iterable[Update]:
        """Learn from which rows passed the gate."""
        return ()
