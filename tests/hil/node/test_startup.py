import os
import subprocess

import numba
import pytest

from fusion.settings import Settings
from hil.node import startup


def test_the_notice_comes_once_and_only_if_something_is_compiled():
    said, known = [], numba.njit(lambda: 1)
    known()
    with startup.compiling_notice(say=said.append):
        known()
        assert not said
        numba.njit(lambda: 2)(), numba.njit(lambda: 3)()
    assert len(said) == 1
    assert "once after each install" in said[0]


def test_without_a_cache_the_notice_gives_the_remedy(monkeypatch):
    monkeypatch.setattr(startup, "has_cache", lambda: False)
    with startup.compiling_notice(Settings(), (said := []).append):
        numba.njit(lambda: 1)()
    assert "NUMBA_CACHE_DIR" in said[0]


def test_the_second_compiler_ends_with_the_command(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    with pytest.raises(KeyboardInterrupt), startup.compiling_notice(Settings()):
        numba.njit(lambda: 1)()
        raise KeyboardInterrupt
    assert [process.returncode for process in started] == [-9]
    assert startup._HAS_HELP not in os.environ
