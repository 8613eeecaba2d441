"""A rig's config: its keys, its files and ports, and its loader."""

from hil.config.keys import sensors_of, time_offsets_ns
from hil.config.rig import Rig, load_rig
from hil.config.sources import CORRECTIONS, Source

__all__ = ["CORRECTIONS", "Rig", "Source", "load_rig", "sensors_of", "time_offsets_ns"]
