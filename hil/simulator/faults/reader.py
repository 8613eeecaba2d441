"""Reads ``[[faults]]`` from TOML, with errors that name the fault and its key."""

from pathlib import Path
from typing import Any, get_args

from fusion.errors import InputError
from hil.config.toml_file import ConfigFile, suggestion
from hil.simulator.faults.kinds import Fault

KINDS: dict[str, Any] = {kind.__struct_config__.tag: kind for kind in get_args(Fault)}


def load_faults(path: str | Path) -> tuple[Fault, ...]:
    """Read the faults of a file. It may be a scenario, whose other sections are passed over."""
    config = ConfigFile(path)
    if faults := read_faults(config):
        return faults
    raise InputError(f"{path}: holds no fault; begin each with a line [[faults]]")


def read_faults(config: ConfigFile) -> tuple[Fault, ...]:
    """Check and build a config's ``[[faults]]``."""
    tables = config.tables.get("faults", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise config.error("faults", "is a list; begin each fault with a line [[faults]]")
    return tuple(_fault(config, table, number) for number, table in enumerate(tables, start=1))


def _fault(config: ConfigFile, table: dict[str, Any], number: int) -> Fault:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        problem = "has no kind" if kind is None else f'has the unknown kind "{kind}"'
        hint = suggestion(str(kind or ""), KINDS)
        raise config.error(f"fault {number}", f"{problem}{hint}; the kinds are {', '.join(KINDS)}")
    return config.convert_entry(f"fault {number} ({kind}):", table, KINDS[kind])
