"""Flights drawn at random, then generations of mutations of each threat's worst so far."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from hil.campaign.outcome import Outcome
from hil.campaign.plan import Run
from hil.campaign.search.config import Search
from hil.campaign.search.genes import Genes
from hil.campaign.search.space import flight_tables
from hil.campaign.search.threats import fault_tables
from hil.campaign.search.trial import Trial, trial

Make: TypeAlias = Callable[[Sequence[Run]], list[Outcome]]
"""Makes runs anywhere, and gives their outcomes in the same order."""

_EXPLORED = 0.4  # of the flights
_PARENTS = 4


class Found(NamedTuple):
    """A flight that has been flown."""

    genes: Genes
    trial: Trial
    outcome: Outcome

    @property
    def severity(self) -> float:
        """Error over level; but once a timed threat misleads, for how long it does."""
        figures, allowed_s = self.outcome.figures, self.trial.run.allowed_s
        if allowed_s and figures.time_to_withdrawal_s:
            return 1.0 + figures.time_to_withdrawal_s / allowed_s
        return figures.worst_error_over_level or 0.0


def worst_first(found: Sequence[Found], threat: str) -> list[Found]:
    own = (each for each in found if each.trial.run.fault_name == threat)
    return sorted(own, key=lambda each: -each.severity)


def evolve(path: Path, search: Search, make: Make) -> list[Found]:
    """A flight depends on its number and on whole generations before it, never on their timing."""
    count = len(search.threats)
    explored = (
        max(round(_EXPLORED * search.flights), count) if search.generations else search.flights
    )
    ends = np.linspace(explored, search.flights, search.generations + 1).round().astype(int)
    found: list[Found] = []
    for end in np.unique(ends) if search.flights else ():
        parents = {threat: worst_first(found, threat)[:_PARENTS] for threat in search.threats}
        drawn = []
        for number in range(len(found), end):
            rng, threat = (
                np.random.default_rng([search.seed, number]),
                search.threats[number % count],
            )
            among = parents[threat]
            genes = Genes(rng, among[rng.integers(len(among))].genes if among else None)
            tables = flight_tables(genes, search, threat)
            faults, allowed_s = fault_tables(genes, search, threat, tables["stress"])
            names = f"flight {number + 1}", threat, "timed" if allowed_s else "inside the model"
            drawn.append((genes, trial(path, search, names, tables, faults, allowed_s)))
        outcomes = make([each.run for _, each in drawn])
        found += [Found(*pair, outcome) for pair, outcome in zip(drawn, outcomes, strict=True)]
    return found
