"""The ``kernel`` decorator: Numba compilation with a cache that follows imports."""

import functools
import hashlib
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^from ((?:fusion|drivers|hil)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F, **options: bool) -> F:
    """Compile ``function`` on first use and keep the machine code on disk.

    Division follows NumPy: zero gives inf or NaN and raises nothing.
    """
    dispatcher: Any = numba.njit(error_model="numpy", nogil=True, **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        dispatcher.get_call_template = _without_literals(dispatcher.get_call_template)
        try:
            dispatcher._cache = _ImportAwareCache(function)
        except RuntimeError:
            pass  # Nowhere to write: compile in every process.
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """Make a kernel of a tiny hot helper, where a call would cost more than the work."""
    return kernel(function, forceinline=True)


def has_cache() -> bool:
    """Tell whether there is a folder to keep machine code in."""
    try:
        FunctionCache(has_cache)
    except RuntimeError:
        return False
    return True


def _without_literals(template_for: Callable[..., Any]) -> Callable[..., Any]:
    """Numba would compile a callee afresh for each constant that a kernel passes it."""
    return lambda args, kws: template_for(tuple(map(numba.types.unliteral, args)), kws)


class _ImportAwareCache(FunctionCache):
    """Numba watches only a kernel's own file, yet inlines callees and constants from others."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        digest = source_digest(Path(function.__code__.co_filename))
        self._cache_file = _SharedFiles(self._cache_path, self._impl.filename_base, digest)


class _SharedFiles(IndexDataCacheFile):
    """Numba reuses file names and writes its index first.

    Two processes at once, or one that is stopped, could leave it naming another kernel's code.
    """

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except (AttributeError, ImportError):
            return {}  # An older version wrote it, with a type that has since moved or gone.

    def save(self, key: Any, data: Any) -> None:
        if not self._load_index():
            index = Path(self._index_path)
            for outdated in index.parent.glob(f"{index.stem}.*.nbc"):
                outdated.unlink(missing_ok=True)
        self._save_data(name := self._data_name(uuid.uuid4().int >> 64), data)
        self._save_index({**self._load_index(), key: name})


@functools.cache
def source_digest(path: Path) -> str:
    """Hash a source file with every project module that it imports, however indirectly."""
    seen, queue = {path}, [path]
    while queue:
        fresh = _imported_files(queue.pop()) - seen
        seen |= fresh
        queue.extend(fresh)
    return hashlib.sha256(b"".join(sorted(_read(file) for file in seen))).hexdigest()


@functools.cache
def _read(path: Path) -> bytes:
    return path.read_bytes()


@functools.cache
def _imported_files(path: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(_read(path)):
        base = _ROOT.joinpath(*module.decode().split("."))
        files.add(base.with_suffix(".py"))
        if base.is_dir():
            files.update(base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names))
    return frozenset(file for file in files if file.is_file())
