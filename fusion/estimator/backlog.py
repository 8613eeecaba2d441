"""The filter's work, set aside so that the samples behind it need not wait."""

from collections import deque

from fusion.earth.time import to_ns
from fusion.numerics.steps import Steps

DELAY_NS = to_ns(0.02)
NEVER_NS = 2**62
_DONE = object()


class Backlog:
    """Jobs in order, whose results are due a fixed time after the first, in the data's own time.

    How much of the work was done early therefore never shows in a result.
    """

    def __init__(self) -> None:
        self.due_ns = NEVER_NS
        self._jobs: deque[Steps] = deque()

    def __bool__(self) -> bool:
        """Tell whether results are still to come, even if the work is done."""
        return self.due_ns != NEVER_NS

    def add(self, job: Steps, now_ns: int) -> None:
        self.due_ns = min(self.due_ns, now_ns + DELAY_NS)
        self._jobs.append(job)

    def step(self) -> bool:
        """Do a little of the work, and tell whether any is left."""
        if self._jobs and next(self._jobs[0], _DONE) is _DONE:
            self._jobs.popleft()
        return bool(self._jobs)

    def finish(self) -> None:
        self.due_ns = NEVER_NS
        while self._jobs:
            for _ in self._jobs.popleft():
                pass
