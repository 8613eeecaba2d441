"""What the code declares: Python names, commands, config keys and event kinds.

A description is a tree of dicts. A leaf is a text that must stay, or a list that may grow.
"""

import ast
import enum
import functools
import importlib
import inspect
import os
import pkgutil
import typing
from pathlib import Path

import msgspec
import numpy as np
import typer
from msgspec import inspect as types

import hil
from hil.cli import app
from hil.sinks import Collector

REQUIRED = "required"
PACKAGES = ("fusion", "drivers", "hil")
PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__len__", "__call__")
CONFIGS = {  # By the name of its struct, in whichever module that is.
    "rig": "RigConfig",
    "scenario": "Scenario",
    "campaign [scenarios.NAME]": "ScenarioEntry",
    "campaign [recordings.NAME]": "RecordingEntry",
    "campaign [settings.NAME]": "SettingEntry",
    "campaign [predictions.NAME]": "PredictionEntry",
    "prediction and route": "PredictionConfig",
    "ground station": "GroundConfig",
    "GBAS study": "StudyConfig",
}


def names(by_module):
    described = {}
    for module, wanted in by_module.items():
        held = vars(importlib.import_module(module))
        described[module] = {name: describe(held[name]) for name in wanted if name in held}
    return described


def describe(thing):
    if isinstance(thing, np.dtype):
        return {name: str(thing[name]) for name in thing.names}
    if isinstance(thing, type):
        return _class(thing)
    if members := typing.get_args(thing):
        return sorted(member.__name__ for member in members)
    return _parameters(thing) if callable(thing) else _shown(thing)


def _class(kind):
    if issubclass(kind, enum.Enum):
        return {name: repr(member.value) for name, member in kind.__members__.items()}
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    attributes = {name for base in ours for name in vars(base) | inspect.get_annotations(base)}
    if kind is Collector:
        attributes |= set(vars(Collector()))
    public = sorted(name for name in attributes if name[0] != "_" or name in PROTOCOLS)
    methods = [name for name in public if inspect.isroutine(getattr(kind, name, None))]
    described = {f"{name}()": _parameters(getattr(kind, name)) for name in methods}
    described["attributes"] = [name for name in public if name not in methods]
    if issubclass(kind, Exception):
        described["bases"] = [base.__name__ for base in kind.__mro__[1:]]
    elif typing.Protocol not in kind.__bases__:
        described["()"] = _parameters(kind)
    return described


def _parameters(function):
    described = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            described[each.kind.description] = "any"
        elif each.name != "self":
            kind = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {place}"
            kind += " only" * (each.kind is each.POSITIONAL_ONLY)
            described[each.name] = f"{kind}, {_default(each.default, each.default is each.empty)}"
    return described


def _default(value, required):
    return REQUIRED if required else f"default {_shown(value)}"


def _shown(value):
    """Word a value without its module, and a struct without the fields that it leaves alone."""
    if isinstance(value, msgspec.Struct):
        held = ((each, getattr(value, each.name)) for each in msgspec.structs.fields(value))
        return str({each.name: _shown(v) for each, v in held if v != _field_default(each)})
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return value.__name__ if callable(value) else repr(value)


def _field_default(field):
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()


def commands(command=None):
    command = command or typer.main.get_command(app)
    described = {name: commands(each) for name, each in getattr(command, "commands", {}).items()}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        values = 0 if getattr(each, "is_flag", False) else each.nargs
        takes = f"takes {'any' if values < 0 else values}{', repeats' * each.multiple}"
        flags = [*each.opts, *each.secondary_opts]
        for name in [f"argument {arguments.index(each)}"] if each in arguments else flags:
            described[name] = f"{takes}, {_default(each.default, each.required)}"
            if choices := _choices(typing.get_type_hints(command.callback).get(each.name)):
                described[f"{name} choices"] = choices
    return described


def _choices(hint):
    if isinstance(hint, enum.EnumType):
        return [member.value for member in hint]
    inner = typing.get_args(hint)
    return [hint] if isinstance(hint, str) else [word for each in inner for word in _choices(each)]


def configs():
    structs = {}
    for module in pkgutil.walk_packages(hil.__path__, "hil."):
        if not module.name.endswith("__main__"):
            structs |= vars(importlib.import_module(module.name))
    return {title: keys(types.type_info(structs[name])) for title, name in CONFIGS.items()}


def keys(struct):
    described = {}
    for field in struct.fields:
        name, inner = field.encode_name, list(_inner_types(field.type))
        if tables := [each for each in inner if isinstance(each, types.StructType)]:
            for table in tables:
                described[f"[{name}] {table.tag or ''}".strip()] = keys(table)
        else:
            described[name] = _default(field.required or _field_default(field), field.required)
        if choices := [v for each in inner for v in getattr(each, "values", ())]:
            described[f"{name} choices"] = sorted(set(map(str, choices)))
    return described


def _inner_types(info):
    yield info
    inner = [*getattr(info, "types", ()), *getattr(info, "item_types", ())]
    inner += [getattr(info, name) for name in ("item_type", "type") if hasattr(info, name)]
    for each in inner:
        yield from _inner_types(each)


@functools.cache
def spelled_words():
    """Give the words in the source's strings, since no table holds the kinds of event.

    An f-string that starts as ``word_{...}`` is taken to spell that before each word of its file.
    """
    root, spelled = Path(hil.__file__).parents[1], set()
    for path in (path for package in PACKAGES for path in (root / package).rglob("*.py")):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        words = {text for text in texts if isinstance(text, str) and text.isidentifier()}
        spelled |= words | {start + word for start in words if start[-1] == "_" for word in words}
    return sorted(spelled)
