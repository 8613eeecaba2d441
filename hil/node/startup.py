"""What a command does about kernels that are not compiled yet."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from fusion.numerics.compiled import has_cache
from fusion.settings import Settings
from hil.config import Rig
from hil.inputs.channel import warm_up_drivers
from hil.node import node
from hil.node.garbage import collect_seldom
from hil.outputs import csv_text
from hil.plain_text import remark

_NOTICE = "compiling; this takes about a minute, once after each install"
_NO_CACHE = "compiling, as on every run: set NUMBA_CACHE_DIR to a folder that can be written"
_HAS_HELP = "NAVFUSE_COMPILING"  # so that a child of the command starts no more processes


class _AtFirstMiss(event.Listener):
    """Numba tells of a compilation only when its cache has nothing."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: event.Event) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_notice(
    settings: Settings | None = None, say: Callable[[str], None] = remark
) -> Iterator[None]:
    """Say so if the block compiles. A spare core then compiles the navigator of ``settings``."""
    with ExitStack() as stack:

        def begin() -> None:
            say(_NOTICE if has_cache() else _NO_CACHE)
            has_room = (os.cpu_count() or 1) > 1 and _HAS_HELP not in os.environ
            if settings and has_room and has_cache():
                with suppress(OSError):
                    stack.enter_context(_second_compiler(settings))

        with event.install_listener("numba:compile", _AtFirstMiss(begin)):
            yield


@contextmanager
def _second_compiler(settings: Settings) -> Iterator[None]:
    command, null = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=null, stderr=null) as process:
        assert process.stdin
        os.environ[_HAS_HELP] = "1"
        try:
            pickle.dump(settings, process.stdin)
            process.stdin.close()
            yield
        finally:
            del os.environ[_HAS_HELP]
            process.kill()


def compile_kernels(rig: Rig, live: bool) -> None:
    """Compile all that a run needs, and say so if the cache did not have it."""
    node.check(rig)
    with compiling_notice(rig.settings):
        if live:
            warm_up_drivers(rig)
        csv_text.warm_up()
        node.warm_up(rig)


if __name__ == "__main__":
    collect_seldom()
    node.warm_up_integrity_first(pickle.load(sys.stdin.buffer))
