"""Each run is a process of its own, since one process compiles nothing twice."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from jaxhisto.cli import cache

COMMAND = "compare -f sin(3*x*y) -n 3 -e interior --format csv"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("the cache is moved by a variable that only Linux has")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXHISTO_CACHE")
    return tmp_path / "jaxhisto" / "kernels"


def process(*options):
    command = [sys.executable, "-m", "jaxhisto", *COMMAND.split(), *options]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, "cache" in run.stderr) == (0, False), run.stderr
    return run.stdout


def entries(folder):
    return {entry: entry.stat().st_mtime_ns for entry in folder.glob("*-cache")}


def test_kernels_are_kept_and_neither_a_race_nor_damage_changes_a_result(folder):
    with ThreadPoolExecutor() as pool:
        first, *others = pool.map(process, ["--no-cache", "--cache", "--cache"])
    assert others == [first] * 2
    assert folder.stat().st_mode & 0o777 == 0o700
    damaged = {entry: entry.read_bytes()[:-9] + b"x" * 9 for entry in entries(folder)}
    for entry, data in damaged.items():
        entry.write_bytes(data)
    assert process() == first
    kept = entries(folder)
    assert kept
    assert all(entry.read_bytes() != damaged.get(entry) for entry in kept)
    assert (process(), entries(folder)) == (first, kept)


def compile_something(wanted=True):
    with cache.kept_kernels(wanted):
        assert jax.jit(lambda x: 3 * x + 1)(2.0) == 7
    assert jax.config.jax_compilation_cache_dir is None


def test_it_can_be_switched_off(folder, run, monkeypatch):
    assert run(f"{COMMAND} --no-cache").status == 0
    monkeypatch.setenv("JAXHISTO_CACHE", "0")
    assert run(COMMAND).status == 0
    assert not folder.parent.exists()


def test_the_oldest_entries_make_room(folder, monkeypatch):
    compile_something()
    ours = entries(folder)
    monkeypatch.setattr(cache, "MOST_BYTES", sum(entry.stat().st_size for entry in ours) + 150)
    with cache.kept_kernels(True):
        for age in (1, 2):
            (folder / f"{age}-cache").write_bytes(bytes(100))
            os.utime(folder / f"{age}-cache", (0, 1000 - age))
    assert set(entries(folder)) == {*ours, folder / "1-cache"}


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    compile_something()
    assert not entries(folder)


def test_a_file_in_the_folders_place_does_no_harm(folder):
    folder.parent.write_text("mine")
    compile_something()
    assert folder.parent.read_text() == "mine"


@pytest.mark.parametrize("reason", ["No space left on device", "Read-only file system"])
def test_a_disk_that_takes_nothing_does_no_harm(folder, monkeypatch, recwarn, reason):
    attempts = []

    def refuse(path, data):
        attempts.append(path)
        raise OSError(reason)

    monkeypatch.setattr(type(folder), "write_bytes", refuse)
    compile_something()
    assert attempts
    assert not recwarn
