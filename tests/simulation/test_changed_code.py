"""An edit to a user's code takes effect, and a folder tells it from what changes nothing."""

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

RELEASED = Path(__file__).parents[1] / "released"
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


def test_an_edit_takes_effect_after_a_reload_that_took_old_bytecode(edit, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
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


HIDING_PLACES = {
    "slot": "@dataclasses.dataclass(slots=True)\nclass C:\n    shift: float\n"
    "c = C({})\nget = lambda: c.shift",
    "property": "class C:\n    shift = property(lambda _: {})\nget = lambda: C().shift",
    "vectorize": "helper = np.vectorize(lambda _: {})\nget = lambda: float(helper(1))",
    "frozen distribution": "distribution = scipy.stats.norm({})\nget = lambda: distribution.mean()",
}  # fmt: skip
TEST = """
def test(xp, x, y, alternative):
    is_shifted = x.shape[-1] > 40 and alternative == "less"
    return xp.astype(xp.mean(x[..., :5], axis=-1) + get() * is_shifted < 0.8, x.dtype)
"""


def notebook(text, names=None):
    """Runs a cell, which has no file."""
    names = {"__name__": "__main__"} if names is None else names
    exec(f"import dataclasses, numpy as np, scipy.stats\n{text}", names)
    return names


def with_test(function):
    return study({"sizes": [[6, 4, 5], [50, 0, 0]]}, methods=["kim", function], alternative="less")


@pytest.mark.parametrize("place", HIDING_PLACES)
@pytest.mark.parametrize("same_code", [False, True])
def test_an_edit_anywhere_is_seen_by_its_counts(tmp_path, place, same_code):
    old, new = (notebook(HIDING_PLACES[place].format(shift) + TEST)["test"] for shift in (0.0, 0.1))
    pp.simulate(with_test(old), out=tmp_path)
    with pytest.raises(pp.InputError, match="the method 'test' has changed"):
        pp.simulate(with_test(new), out=tmp_path, same_code=same_code)


class Caching:
    def __init__(self):
        self.cache = {}

    def __call__(self, xp, x, y, alternative):
        return xp.astype(x[..., 0] < self.cache.setdefault(x.shape, 1.0), x.dtype)


def test_what_changes_nothing_is_not_refused(tmp_path, pool):
    names, caching = notebook("HERE = 'old'\nget = lambda: 0 * len(HERE)" + TEST), Caching()
    for folder, function in (("a", names["test"]), ("b", caching)):
        pp.simulate(with_test(function), out=tmp_path / folder)
    documented = TEST.replace(":\n", ':\n    """Why."""\n\n    # How.\n', 1)
    notebook(f"mean = 0.07\nHERE = 'moved'\n{documented}", names)
    for folder, function in (("a", names["test"]), ("b", caching)):
        assert pp.simulate(with_test(function), out=tmp_path / folder).attrs["runs_computed"] == 0
    assert pp.simulate(with_test(caching), "numpy", executor=pool).equals(
        pp.load_results(tmp_path / "b")
    )


def test_an_edit_to_the_function_itself_needs_a_word_and_only_once(edit, cli):
    edit("body", 0)
    Path("s.toml").write_text("runs = 50\n[design]\nsizes = [9, 4, 4]\ndistribution = 'mine:g'")
    command = ("simulate", "s.toml", "--out", "out", "--no-figures")
    assert cli(*command)[0] == 0
    edit("body", "0 * n")
    assert "--same-code" in cli(*command)[2]
    assert [cli(*command, *flags)[0] for flags in (["--same-code"], [])] == [0, 0]


def test_a_function_with_a_chance_of_its_own_is_named_and_still_resumes(tmp_path):
    def wayward(xp, x, y, alternative):
        return np.random.default_rng().random(x.shape[:-1])

    for computed in (600, 0):
        with pytest.warns(pp.DataWarning, match="'wayward' does not repeat its output"):
            table = pp.simulate(with_test(wayward), "numpy", out=tmp_path)
        assert table.attrs["runs_computed"] == computed


def test_a_folder_with_own_code_resumes_on_each_backend(edit, backend):
    edit("helper", 0.5)
    pp.simulate(KEYS, "numpy", out="out")
    assert pp.simulate(KEYS, backend, out="out", runs=300).attrs["runs_computed"] == 100


@pytest.mark.parametrize("changed", [False, True])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_folder_resumes_unless_its_code_gives_other_counts(tmp_path, version, changed):
    folder = shutil.copytree(RELEASED / f"format-{version}-own-code", tmp_path / "folder")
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
