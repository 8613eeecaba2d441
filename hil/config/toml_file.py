"""TOML as people save it into msgspec structs, with errors that name file, key and remedy."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import msgspec
from msgspec import inspect as types

from drivers.ntrip import without_password
from fusion.errors import InputError
from fusion.settings import STATION_ID

S = TypeVar("S", bound=msgspec.Struct)
Text: TypeAlias = Annotated[str, msgspec.Meta(pattern=r"\A[^\x00]+\Z")]

_MAX_BYTES = 1 << 20
_TOKEN = re.compile(r"""#[^\n]*|'[^'\n]*'|"(?:[^"\\\n]|\\.)*\"""")
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4})')
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class ConfigFile:
    """A config's tables, after ``--set section.key=VALUE`` overrides.

    They are read from ``path``, unless ``tables`` has them already.
    """

    def __init__(
        self, path: str | Path, overrides: Iterable[str] = (), tables: dict[str, Any] | None = None
    ) -> None:
        self.path = Path(path)
        self.tables = self._in_lower_case(_parse(self.path)) if tables is None else tables
        self.inputs = [str(path)]
        """The config, and every path that has been located from it."""
        self._overridden: list[str] = []
        for override in overrides:
            self._override(override)

    def convert(self, kind: type[S]) -> S:
        """Check every key and value against ``kind`` and build it."""
        self._check_table(self.tables, kind, "", list(all_keys(kind)))
        return msgspec.convert(self.tables, kind)

    def convert_entry(self, place: str, table: dict[str, Any], kind: type[S]) -> S:
        """Check and build one table of a list, whose key ``kind`` has chosen its type."""
        fields = {field.name: field for field in msgspec.structs.fields(kind)}
        for name, value in table.items():
            if name in fields:
                self._check_value(f"{place} {name}", value, fields[name].type)
            elif name != "kind":
                remedy = f"it takes {', '.join(fields)}{suggestion(name, fields)}"
                raise self.error(place, f"{name} is not known; {remedy}")
        for name, field in fields.items():
            if field.required and name not in table:
                raise self.error(place, f"{name} is missing")
        try:
            return msgspec.convert(table, kind)
        except msgspec.ValidationError as error:
            raise self.error(place, str(error)) from None

    def allow_one(self, *keys: str) -> None:
        """Let these keys, which take lists, be given one text."""
        for title, name in (key.split(".") for key in keys):
            table = self.tables.get(title)
            if isinstance(table, dict) and isinstance(table.get(name), str):
                table[name] = [table[name]]

    def check_choice(self, key: str, value: str, choices: Sequence[str]) -> None:
        if value not in choices:
            remedy = f"give one of {', '.join(choices)}{suggestion(value, choices)}"
            raise self.error(key, f'cannot be "{value}"; {remedy}')

    def _check_value(self, key: str, value: Any, kind: Any) -> None:
        """Refuse a value that is not of the type ``kind``."""
        try:
            msgspec.convert(value, kind)
        except msgspec.ValidationError:
            info = types.type_info(kind)
            remedy = f"give {_describe(info)}{_value_hint(value, info)}"
            raise self.error(key, f"cannot be {_shown(value)}; {remedy}") from None

    def error(self, key: str, problem: str) -> InputError:
        """Word a fault in ``key``, blaming the override if one set it."""
        overridden = any(f"{other}.".startswith(f"{key}.") for other in self._overridden)
        problem = without_password(problem)
        return InputError(f"{self.path}{' with --set' if overridden else ''}: {key} {problem}")

    def locate(self, name: str) -> Path:
        """Resolve a path from the config's folder; one written on Windows works too."""
        path = self.path.absolute().parent / os.path.expanduser(name)
        if "\\" in name and not os.path.exists(path):
            return self.locate(name.replace("\\", "/"))
        self.inputs.append(str(path))
        return path

    def _in_lower_case(self, value: Any) -> Any:
        """Let keys be written in any letter case."""
        if isinstance(value, list):
            return [self._in_lower_case(item) for item in value]
        if not isinstance(value, dict):
            return value
        table: dict[str, Any] = {}
        for name, item in value.items():
            if name.lower() in table:
                raise InputError(f"{self.path}: {name} is there twice, in different letter case")
            table[name.lower()] = self._in_lower_case(item)
        return table

    def _override(self, override: str) -> None:
        key, equals, text = (part.strip() for part in override.partition("="))
        *sections, last = (key := key.lower()).split(".")
        override = without_password(override)
        if not (equals and sections and all(sections) and last):
            raise InputError(f"--set {override}: write section.key=VALUE, as in imu.grade=tactical")
        table = self.tables
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {override}: {section} is a key, not a section")
        table[last] = _override_value(text)
        self._overridden.append(key)

    def _check_table(self, table: dict[str, Any], kind: Any, prefix: str, keys: list[str]) -> None:
        fields = {field.name: field for field in msgspec.structs.fields(kind)}
        for name, value in table.items():
            key = prefix + name
            if name not in fields:
                raise self.error(key, f"is not known; {_key_remedy(name, prefix, fields, keys)}")
            info = types.type_info(fields[name].type)
            if section := _section_type(info):
                if not isinstance(value, dict):
                    raise self.error(key, f"is a section: write [{key}] with its keys below it")
                self._check_table(value, section, f"{key}.", keys)
                continue
            table[name] = _as_spelled(value, info)
            self._check_value(key, table[name], fields[name].type)
        for name, field in fields.items():
            if field.required and name not in table:
                if section := _section_type(types.type_info(field.type)):
                    self._check_table({}, section, f"{prefix}{name}.", keys)
                raise self.error(prefix + name, f"is missing; add {name} under [{prefix[:-1]}]")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Give `` (did you mean X?)`` if one of ``choices`` is close, or nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.strip().lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]}?)" if close else ""


def without_unset(table: dict[str, Any]) -> dict[str, Any]:
    """Leave out each ``None``, which TOML cannot say."""
    return {
        key: without_unset(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: the config cannot be read: {error.strerror}") from error
    text = re.sub(r"\r\n?", "\n", _decode(raw)).rstrip("\x1a")
    if len(raw) > _MAX_BYTES or "\0" in text:
        raise InputError(f"{path}: is not a TOML config; give the .toml file that names your data")
    # Masked first, or a # in an unquoted password would cut off the @ that marks it.
    text, shown = (_TOKEN.sub(_mend_token, each) for each in (text, without_password(text)))
    if stray := _STRAY_BYTE.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text; save the config as UTF-8")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line_text = shown.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1]
        raise InputError(
            f"{path}: is not valid TOML: {error}: {''.join(line_text).strip()[:80]!a}; write "
            'key = value once a section, with text in straight "quotes" and a decimal point'
        ) from error
    except (RecursionError, ValueError):
        raise InputError(f"{path}: has brackets too deep or a number too long to read") from None


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    for encoding, high_bytes in (("utf-16-le", raw[1:8:2]), ("utf-16-be", raw[0:8:2])):
        if high_bytes == bytes(4):
            return raw.decode(encoding, "replace")
    return raw.decode("utf-8-sig", "surrogateescape")


def _mend_token(match: re.Match[str]) -> str:
    """Drop comments, whatever their code page, and keep a Windows path's backslashes."""
    token = match[0]
    if token[0] == "#":
        return ""
    if token[0] == '"' and "\\" in _MEANT_ESCAPE.sub("", token):
        return token.replace("\\", "\\\\")
    return token


def _override_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {_TOKEN.sub(_mend_token, text)}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):  # a shell has eaten the quotes
            return [_override_value(item.strip()) for item in text[1:-1].split(",")]
        return text


def _as_spelled(value: Any, info: types.Type) -> Any:
    """Give a word from a fixed set, a list of them or a station's id its own letter case."""
    for member in _members(info):
        if getattr(member, "pattern", None) == STATION_ID and isinstance(value, str):
            return value.upper()
        if isinstance(member, types.LiteralType) and isinstance(value, str):
            return next((w for w in member.values if str(w).lower() == value.lower()), value)
        if isinstance(member, types.VarTupleType) and isinstance(value, list):
            return [_as_spelled(item, member.item_type) for item in value]
        if isinstance(member, types.TupleType) and isinstance(value, list):
            return [_as_spelled(item, member.item_types[0]) for item in value]
    return value


def _members(info: types.Type) -> list[types.Type]:
    members = info.types if isinstance(info, types.UnionType) else (info,)
    return [member for member in members if not isinstance(member, types.NoneType)]


def _section_type(info: types.Type) -> Any:
    return next((one.cls for one in _members(info) if isinstance(one, types.StructType)), None)


def all_keys(kind: Any, prefix: str = "") -> Iterator[str]:
    for field in msgspec.structs.fields(kind):
        yield prefix + field.name
        if section := _section_type(types.type_info(field.type)):
            yield from all_keys(section, f"{prefix}{field.name}.")


def _key_remedy(name: str, prefix: str, names: Iterable[str], keys: Sequence[str]) -> str:
    homes = [f"[{key.rpartition('.')[0]}]" for key in keys if key.endswith(f".{name}")]
    if homes:
        return f"{name} belongs under {' or '.join(homes)}"
    lead = f"[{prefix[:-1]}] takes" if prefix else "the sections are"
    return f"{lead} {', '.join(names)}{suggestion(name, names)}"


def _shown(value: Any) -> str:
    return without_password(json.dumps(value, default=str, ensure_ascii=False))[:80]


def _describe(info: types.Type) -> str:
    match info:
        case types.UnionType():
            return " or ".join(_describe(member) for member in _members(info))
        case types.LiteralType(values=values):
            return f"one of {', '.join(map(_shown, values))}"
        case types.IntType() | types.FloatType():
            limits = {"above": info.gt, "at least": info.ge, "below": info.lt, "at most": info.le}
            bounds = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None]
            noun = "a whole number" if isinstance(info, types.IntType) else "a number"
            return f"{noun} ({', '.join(bounds)})" if bounds else noun
        case types.TupleType(item_types=items):
            return f"a list of {len(items)} in [brackets], each {_describe(items[0])}"
        case types.VarTupleType(item_type=item):
            return f"a list in [brackets], each {_describe(item)}"
        case types.DateType():
            return "a date such as 2024-05-17"
        case types.BoolType():
            return "true or false"
        case types.StrType(pattern=pattern) if pattern == STATION_ID:
            return "1 to 4 letters or digits in quotes"
    return "some text in quotes"


def _value_hint(value: Any, info: types.Type) -> str:
    for member in _members(info):
        if isinstance(member, types.VarTupleType) and isinstance(value, list):
            return next(filter(None, (_value_hint(item, member.item_type) for item in value)), "")
        if isinstance(member, types.LiteralType) and value not in member.values:
            return suggestion(str(value), map(str, member.values))
    return ""
