"""Work that can be done a little at a time."""

from collections.abc import Iterator
from typing import TypeAlias

Steps: TypeAlias = Iterator[None]
"""A generator that yields wherever it may be left for a while, about once a millisecond."""
