import signal

import pytest

from fusion.numerics import compiled


def test_the_cache_key_follows_what_a_kernel_imports(tmp_path, monkeypatch):
    (tmp_path / "fusion").mkdir()
    top, middle, leaf, other = (tmp_path / "fusion" / f"{name}.py" for name in "abcd")
    top.write_text("from fusion.b import f\n")
    middle.write_text("from fusion import c\n")
    monkeypatch.setattr(compiled, "_ROOT", tmp_path)

    def digest(leaf_text, other_text):
        leaf.write_text(leaf_text)
        other.write_text(other_text)
        for cached in (compiled.source_digest, compiled._read, compiled._imported_files):
            cached.cache_clear()
        return compiled.source_digest(top)

    assert digest("K = 1", "") == digest("K = 1", "K = 3") != digest("K = 2", "")


def test_two_writers_never_share_a_file_and_old_code_is_removed(tmp_path):
    def files(stamp):
        return compiled._SharedFiles(str(tmp_path), "f-1.py311", stamp)

    files("old").save("a", "outdated")
    one, two = files("new"), files("new")
    one.save("a", "first")
    two.save("b", "second")
    assert (two.load("a"), one.load("b")) == ("first", "second")
    assert len(list(tmp_path.glob("*.nbc"))) == 2

    one._save_data = lambda *_: signal.raise_signal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        one.save("c", "never written")
    assert set(two._load_index()) == {"a", "b"}


class Gone:
    pass


def test_code_that_was_kept_for_a_type_that_is_gone_is_compiled_afresh(tmp_path, monkeypatch):
    compiled._SharedFiles(str(tmp_path), "f-1.py311", "old").save(Gone, "outdated")
    monkeypatch.delitem(globals(), "Gone")
    files = compiled._SharedFiles(str(tmp_path), "f-1.py311", "new")
    assert files.load("a") is None
    files.save("a", "fresh")
    assert files.load("a") == "fresh"
