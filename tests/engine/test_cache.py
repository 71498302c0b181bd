"""The folder of compiled programs."""

import errno
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest

from tsjax.engine import cache, runtime
from tsjax.engine.cache import ProgramCache


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_jax_uses_it_within_the_bound_and_mends_a_damaged_entry(tmp_path):
    (tmp_path / "old-cache").write_bytes(bytes(10**6))
    script = """
import json, pathlib, sys, warnings
import jax
from tsjax.engine import runtime
runtime.use_compilation_cache()
hits = []
jax.monitoring.register_event_listener(lambda name: hits.append(name.endswith("cache_hits")))
for step in range(3):
    jax.jit(jax.numpy.sin)(1.0)
    jax.clear_caches()
    for entry in pathlib.Path(sys.argv[1]).glob("*-cache") if step == 0 else ():
        entry.write_bytes(entry.read_bytes()[:9])
print(json.dumps(sum(hits)))
"""
    given = {"TSJAX_COMPILATION_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_MAX_SIZE": "1000000"}
    hits = subprocess.check_output([sys.executable, "-c", script, tmp_path], env=os.environ | given)
    (entry,) = tmp_path.iterdir()
    assert "sin" in entry.name and json.loads(hits) == 1


@pytest.mark.parametrize(
    ("variables", "values", "expected"),
    [
        ({}, {}, ("ours", 2**30, 0.0, "none")),
        ({"JAX_COMPILATION_CACHE_MAX_SIZE": "-1"}, {}, ("ours", -1, 0.0, "none")),
        ({}, {"jax_persistent_cache_min_compile_time_secs": 5.0}, ("ours", 2**30, 5.0, "none")),
        ({}, {"jax_persistent_cache_enable_xla_caches": "all"}, ("ours", 2**30, 0.0, "all")),
        ({}, {"jax_compilation_cache_dir": "mine"}, ("mine", -1, 1.0, "xla_")),
    ],
)
def test_only_the_settings_that_the_user_left_alone_change(
    monkeypatch, variables, values, expected
):
    for name, value in (variables | {"TSJAX_COMPILATION_CACHE": "ours"}).items():
        monkeypatch.setenv(name, value)
    now = jax.config.values | values
    monkeypatch.setattr(type(jax.config), "values", now)
    monkeypatch.setattr(jax.config, "update", now.__setitem__)
    monkeypatch.setattr(cache, "serve", lambda folder: None)
    runtime.use_compilation_cache()
    assert expected == (
        now["jax_compilation_cache_dir"],
        now["jax_compilation_cache_max_size"],
        now["jax_persistent_cache_min_compile_time_secs"],
        now["jax_persistent_cache_enable_xla_caches"][:4],
    )


def test_many_writers_keep_the_bound_and_seldom_list_the_folder(tmp_path, monkeypatch):
    listings, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listings.append(path) or scandir(path))
    writers = [ProgramCache(tmp_path, 64_000) for _ in range(8)]
    for number in range(1000):
        writers[number % 8].put(f"program{number}", bytes(100))
    assert len(listings) < 150
    assert 50_000 < size(tmp_path) <= 64_000


def test_the_entries_that_were_used_longest_ago_go_first(tmp_path):
    for age, name in enumerate(["a-cache", "b-cache", "b-atime", "c-cache", "notes"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (age, age))
    programs = ProgramCache(tmp_path, 400)
    assert programs.get("a") == bytes(100)
    programs.put("d", bytes(100))
    programs.put("too large", bytes(401))
    assert {path.name for path in tmp_path.iterdir()} == {"a-cache", "c-cache", "d-cache", "notes"}


def test_a_reader_never_meets_a_part_of_an_entry(tmp_path):
    value = bytes(10**5)

    def write_and_read(_):
        programs = ProgramCache(tmp_path, 10**7)
        programs.put("same", value)
        return programs.get("same") == value

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(200)))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_folder_is_still_read_and_warned_of_once(
    tmp_path, monkeypatch, caplog, code
):
    programs, write = ProgramCache(tmp_path, 10**6), Path.write_bytes
    programs.put("old", b"whole")

    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(Path, "write_bytes", lambda path, value: refuse(write(path, value[:2])))
    for key in ("old", "new"):
        programs.put(key, b"other")
    assert (programs.get("old"), programs.get("new"), size(tmp_path)) == (b"whole", None, 5)
    (message,) = caplog.messages
    assert os.strerror(code) in message and "TSJAX_COMPILATION_CACHE" in message
