"""The manual's links, and the key and default of everything that a rig can set."""

import re
import tomllib
from urllib.parse import unquote

import msgspec
import pytest

from hil.config.keys import RigConfig
from hil.config.toml_file import all_keys
from tests.hil.manual.pages import PAGES, ROOT, name_of, prose

DOCS = ROOT / "docs"


def anchors(page):
    """Give each heading's name as GitHub makes it."""
    titles = re.findall(r"(?m)^#+ (.*)", prose(page.read_text(encoding="utf-8")))
    names = [re.sub(r"[^\w -]|\]\(.*?\)", "", title.lower()).replace(" ", "-") for title in titles]
    return {
        f"{name}-{earlier}" if (earlier := names[:at].count(name)) else name
        for at, name in enumerate(names)
    }


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_relative_link_leads_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page.read_text(encoding="utf-8")))
    broken = []
    for link in re.findall(r'(?:\]\(|\bsrc=")(?!\w+:)([^)"\s]+)', text):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (target.suffix == ".md" and anchor not in {"", *anchors(target)}):
            broken.append(link)
    assert not broken


def defaults(kind=RigConfig, section=""):
    """Give (section, key, default) for every key that is no section itself."""
    sections = {key.rpartition(".")[0] for key in all_keys(kind)}
    for field in msgspec.structs.fields(kind):
        if field.name in sections:
            inner = getattr(field.type, "__args__", [field.type])[0]
            yield from defaults(inner, f"{section}.{field.name}".lstrip("."))
        else:
            yield section, field.name, field.default


def documented(page):
    """Give {full key: its cell under Default, or None in a table without that column}."""
    found, sections, column = {}, [], None
    for line in prose((DOCS / page).read_text(encoding="utf-8")).splitlines():
        if line.startswith("#"):
            sections = re.findall(r"`\[([\w.]+)\]`", line)
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if not cells:
            column = None
        elif "Default" in cells:
            column = cells.index("Default")
        else:
            keys = re.findall(r"`(?:\[\[\w+\.)?([\w.]+)(?:]])?`", cells[0])
            values = re.split(r", (?![^[]*\])", cells[column]) if column else [None]
            values = values if len(values) == len(keys) else values[:1] * len(keys)
            for key, value in zip(keys, values, strict=True):
                for name in sections:
                    found[f"{name}.{key}"] = found.get(f"{name}.{key}") or value
    return found


def as_value(cell):
    text = (re.findall(r"`([^`]+)`", cell) or [cell])[0]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def agrees(cell, default):
    if default is msgspec.NODEFAULT:
        return cell == "required"
    if default is None:  # The profile, grade or operation may supply one; test_manual.py has those.
        return True
    if default == ():
        return cell in ("none", "")
    if default == (0, 0, 0) and cell == "the stream's":
        return True
    return cell is not None and as_value(cell) == msgspec.json.decode(msgspec.json.encode(default))


def test_every_key_of_a_rig_stands_in_its_section_with_its_default():
    cells = documented("configuration.md")
    assert not [f"{s}.{key}" for s, key, _ in defaults() if f"{s}.{key}" not in cells]
    wrong = {
        key: (cells[key], default)
        for section, name, default in defaults()
        if not agrees(cells[key := f"{section}.{name}"], default)
    }
    assert not wrong
