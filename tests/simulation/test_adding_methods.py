"""A result folder takes further methods, and computes only those."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from synthetic import study

import pairperm as pp
from pairperm._methods.shared.method import Method
from pairperm._simulation.driver.worker import Worker
from pairperm._simulation.folder.store import Store

RELEASED = Path(__file__).parents[1] / "released"
OLD, ALL = ["permutation", "kim"], ["derrick", "kim", "permutation", "kim-permuted"]


@pytest.fixture
def applied(monkeypatch):
    names, apply = set(), Method.apply
    monkeypatch.setattr(
        Method, "apply", lambda self, *given: names.add(self.name) or apply(self, *given)
    )
    return names


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"intervals": True, "estimates": True, "size_adjusted": True, "alpha": 0.2},
        {"reference": "kim"},
    ],
)
def test_it_equals_a_fresh_study_and_computes_only_the_new_methods(tmp_path, applied, keys):
    for runs in (130, 310):  # which leaves a short block in the middle
        pp.simulate(study(methods=OLD, **keys), "numpy", runs=runs, out=tmp_path)
    applied.clear()
    table = pp.simulate(study(methods=ALL, **keys), "numpy", runs=310, out=tmp_path)
    assert applied == {"derrick", "kim-permuted", *["kim"] * ("reference" in keys)}
    assert table.attrs["methods_added"] == ["derrick", "kim-permuted"]
    fresh = pp.simulate(study(methods=ALL, **keys), "numpy", runs=310)
    for found in (table, stored := pp.load_results(tmp_path)):
        pd.testing.assert_frame_equal(found, fresh, rtol=1e-12)
    assert len(stored.attrs["invocations"]) > 2
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"results.csv", "study.sqlite"}


def test_cells_and_runs_that_the_study_no_longer_has_get_the_method_too(tmp_path):
    pp.simulate(study(methods=OLD), out=tmp_path)
    pp.simulate(study({"sizes": [6, 4, 5], "delta": 1}, methods=ALL, runs=40), out=tmp_path)
    assert pp.load_results(tmp_path).equals(pp.simulate(study(methods=ALL)))


def test_a_study_with_a_precision_gets_the_runs_of_a_fresh_one(tmp_path):
    keys = {key: value for key, value in study(precision=0.02).items() if key != "runs"}
    pp.simulate(keys | {"methods": OLD}, out=tmp_path)
    assert pp.simulate(keys | {"methods": ALL}, out=tmp_path).equals(
        pp.simulate(keys | {"methods": ALL})
    )


def test_an_interruption_leaves_the_folder_whole_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("pairperm._simulation.driver.runner._LOCAL_WORK", 1)
    before, add, blocks = pp.simulate(study(methods=OLD), out=tmp_path), Store.add, []

    def add_once(self, *given):
        add(self, *given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "add", add_once)
        pp.simulate(study(methods=ALL), out=tmp_path)
    assert pp.load_results(tmp_path).equals(before)
    with pytest.raises(pp.InputError, match="began to add other methods"):
        pp.simulate(study(methods=[*OLD, "welch"]), out=tmp_path)
    work = Worker.__call__

    def counting(self, bundles):
        blocks.extend(span.stop - span.start for one in bundles for span in one.spans)
        return work(self, bundles)

    with monkeypatch.context() as patch:
        patch.setattr(Worker, "__call__", counting)
        table = pp.simulate(study(methods=ALL), out=tmp_path)
    assert 0 < sum(blocks) < 600
    assert table.equals(pp.simulate(study(methods=ALL)))


def test_other_changes_are_still_refused_and_change_nothing(tmp_path):
    def generator(xp, random, n, *_):
        return random.normal(n), random.normal(n)

    design = {"sizes": [6, 4, 5], "distribution": generator}
    pp.simulate(study(design, methods=OLD), out=tmp_path)
    before = (tmp_path / "study.sqlite").read_bytes()
    for keys, message in (
        (study(design, methods=ALL, n_resamples=199), "n_resamples is 99 there"),
        (study(design, methods=["kim", "derrick"]), "methods is"),
        (study(methods=ALL), "a generator that this study does not have"),
    ):
        with pytest.raises(pp.InputError, match=message):
            pp.simulate(keys, out=tmp_path)
    assert (tmp_path / "study.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    "name", [f"format-{n}{kind}" for n in (1, 2, 3) for kind in ("", "-own-code")]
)
def test_a_released_folder_takes_a_method(tmp_path, name):
    folder = shutil.copytree(RELEASED / name, tmp_path / "folder")
    path = folder / "study.toml"
    path.write_text(path.read_text().replace("methods = [", 'methods = ["welch", '))
    table = pp.simulate(path, out=folder)
    assert (table.attrs["methods_added"], table.attrs["runs_computed"]) == (["welch"], 0)
    pd.testing.assert_frame_equal(table, pp.simulate(path))
    assert not list(folder.glob("results.kept*"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("padded", "gave the method 'filled' empty entries"), ("rounded", "ignored round_to")],
)
def test_a_released_folder_with_wrong_results_opens_but_does_not_resume(tmp_path, name, message):
    folder = shutil.copytree(RELEASED / f"format-3-{name}", tmp_path / "folder")
    stored = pd.read_csv(folder / "results.csv")
    pd.testing.assert_frame_equal(pp.load_results(folder), stored, check_dtype=False)
    before = (folder / "study.sqlite").read_bytes()
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(folder / "study.toml", out=folder, runs=500)
    assert (folder / "study.sqlite").read_bytes() == before
