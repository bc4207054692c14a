"""The code that runs is the code that is fingerprinted, and a folder notices every change."""

import functools
import importlib
import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from synthetic import study

import pairperm as pp

RELEASED = Path(__file__).parents[1] / "released" / "format-1-own-code"
GENERATOR = "def g(xp, random, n, *_{}):\n    return random.normal(n) + {}, random.normal(n)\n"
# For each place that a shift can hide in: the files, with {} for it.
PLACES = {
    "body": {"mine": GENERATOR.format("", "{}")},
    "default": {"mine": GENERATOR.format(", shift={}", "shift")},
    "global": {"mine": "SHIFT = {}\n" + GENERATOR.format("", "SHIFT")},
    "helper": {
        "mine": "from aid import shift\n" + GENERATOR.format("", "shift()"),
        "aid": "def shift():\n    return {}\n",
    },
    "other module": {
        "mine": "import aid\n" + GENERATOR.format("", "aid.SHIFT"),
        "aid": "SHIFT = {}\n",
    },
    "unprobed": {"mine": "SHIFT = {}\n" + GENERATOR.format("", "SHIFT * (n == 10)")},
}
KEYS = study({"sizes": [10, 0, 0], "distribution": "mine:g"}, runs=200, methods="paired-t")


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes the files at once and at one length, as Python's own cache would not notice."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)

    def write(place, shift):
        for name, text in PLACES[place].items():
            (tmp_path / f"{name}.py").write_text(text.format(shift))

    yield write
    for name in ("mine", "aid"):
        sys.modules.pop(name, None)


def rate(keys=KEYS, **more):
    return round(pp.simulate(keys, **more).rate[0])


@pytest.mark.parametrize("place", PLACES)
def test_an_edit_takes_effect_and_the_old_folder_refuses_it(edit, place):
    edit(place, 0)
    assert rate(out="old") == rate(out="old") == 0
    edit(place, 3)
    assert rate(out="new") == 1
    with pytest.raises(pp.InputError, match="generator 'g' has changed"):
        rate(out="old", runs=400)
    with pytest.raises(pp.InputError, match="generator 'g' has changed"):
        rate(KEYS | {"design": KEYS["design"] | {"rho": 0.1}}, out="old")


def test_an_edit_takes_effect_after_a_reload_that_took_old_bytecode(edit):
    edit("body", 0)
    assert rate() == 0
    edit("body", 3)
    importlib.reload(sys.modules["mine"])
    assert rate() == 1


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("place", ["body", "helper", "unprobed"])
def test_a_worker_that_outlives_an_edit_runs_the_new_code(edit, pool, place):
    for shift in (0, 3):
        edit(place, shift)
        assert rate(executor=pool, backend="numpy") == bool(shift)


def test_a_worker_with_other_values_is_refused(edit, pool):
    edit("unprobed", 0)
    rate()
    sys.modules["mine"].SHIFT = 3
    with pytest.raises(pp.InputError, match="not the same on a worker"):
        rate(executor=pool, backend="numpy")


def test_compiled_code_does_not_keep_an_old_global(edit, backend):
    edit("global", 0)
    assert rate(backend=backend) == 0
    sys.modules["mine"].SHIFT = 3
    assert rate(backend=backend) == 1


def shifted(table, xp, random, n, *_):
    return random.normal(n) + float(table[n * 100 % 2000]), random.normal(n)


def from_the_environment(xp, random, n, *_):
    return random.normal(n) + float(os.environ["SHIFT"]), random.normal(n)


CALLS = {}


def counting(xp, random, n, *_):
    CALLS[n] = CALLS.get(n, 0) + 1
    return random.normal(n), random.normal(n)


def with_generator(function):
    return KEYS | {"design": KEYS["design"] | {"distribution": function}}


def test_the_middle_of_an_array_and_the_environment_count_but_a_cache_does_not(
    tmp_path, monkeypatch
):
    table = np.zeros(2000)
    monkeypatch.setenv("SHIFT", "0")
    functions = {"array": functools.partial(shifted, table), "environment": from_the_environment}
    for name, function in (functions | {"cache": counting}).items():
        rate(with_generator(function), out=tmp_path / name)
    table[1000] = 3
    monkeypatch.setenv("SHIFT", "3")
    for name, function in functions.items():
        with pytest.raises(pp.InputError, match="has changed"):
            rate(with_generator(function), out=tmp_path / name)
    assert pp.simulate(with_generator(counting), out=tmp_path / "cache").attrs["runs_computed"] == 0


@pytest.mark.parametrize("changed", [False, True])
def test_a_released_folder_resumes_unless_its_code_gives_other_counts(tmp_path, changed):
    folder = shutil.copytree(RELEASED, tmp_path / "folder")
    keys, source = folder / "study.toml", folder / "frozen_parts.py"
    if changed:
        source.write_text(source.read_text().replace("SHIFT = 0.5", "SHIFT = 2.5"))
        before = (folder / "study.sqlite").read_bytes()
        with pytest.raises(pp.InputError, match="no longer gives the counts"):
            pp.simulate(keys, out=folder)
        assert (folder / "study.sqlite").read_bytes() == before
    else:
        for runs, computed in ((150, 100), (150, 0)):
            table = pp.simulate(keys, out=folder, runs=runs)
            assert (table.equals(pp.simulate(keys, runs=runs)), table.attrs["runs_computed"]) == (
                True,
                computed,
            )
