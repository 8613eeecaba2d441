"""When Python looks for cyclic garbage: seldom in a command, and briefly in the live loop."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_SELDOM, _OFTEN = 100_000, 700  # new containers between two passes


def collect_seldom() -> None:
    """Imports and the compiler make millions of lasting objects, which each pass would visit."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)


@contextmanager
def short_pauses() -> Iterator[None]:
    """Keep each pass small, and away from the compiler's objects, which take some 50 ms."""
    before = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(_OFTEN)
    try:
        yield
    finally:
        gc.set_threshold(*before)
        gc.unfreeze()
