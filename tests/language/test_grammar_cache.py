"""The parser's tables are built once, and a damaged copy is replaced whole."""

import lark
import pytest

from pysharpe.syntax import grammar, tree


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gets a parser as a new process would, in a new install, and says whether the tables were built."""
    text, built = grammar._grammar_text(), grammar.line_parser()
    monkeypatch.setattr(grammar, "_grammar_text", lambda: text)
    monkeypatch.setattr(grammar, "_HERE", str(tmp_path / "package"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    builds = []
    monkeypatch.setattr(lark.Lark, "__init__", lambda self, *_, **__: builds.append(vars(self).update(vars(built))))

    def run():
        builds.clear()
        assert grammar.line_parser.__wrapped__().parse("2", start="result").children == [tree.Number(0, 2.0)]
        return bool(builds)

    return run


def caches(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_the_second_start_only_reads(start, tmp_path):
    assert start()
    (cache,) = caches(tmp_path)
    written = cache.stat().st_mtime_ns
    assert not start()
    assert (caches(tmp_path), cache.stat().st_mtime_ns) == ([cache], written)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:5000], lambda data: data.replace(b"if", b"of")])
def test_a_damaged_cache_is_replaced_not_rewritten(start, tmp_path, damage):
    start()
    (cache,) = caches(tmp_path)
    cache.write_bytes(damaged := damage(cache.read_bytes()))
    (reader := tmp_path / "held by another process").hardlink_to(cache)
    assert [start(), start()] == [True, False]
    assert reader.read_bytes() == damaged


def test_a_cache_that_cannot_be_replaced_gives_way_to_the_users(start, tmp_path):
    start()
    (cache,) = caches(tmp_path)
    cache.unlink()
    cache.mkdir()
    assert [start(), start()] == [True, False]
    assert caches(tmp_path) == [tmp_path / "user" / "pysharpe" / cache.name]
