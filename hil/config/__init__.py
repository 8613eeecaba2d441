"""A rig's config: its keys, its files and ports, and its loader."""

from hil.config.rig import Rig, load_rig

__all__ = ["Rig", "load_rig"]
