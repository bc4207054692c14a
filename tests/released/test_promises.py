"""A program written against a release keeps working, and a seed keeps its counts and p-values."""

import json
from pathlib import Path

import numpy as np
import observe
import pytest

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*.json")
}
pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def assert_as_released(found, released):
    for name, values in released["exact"].items():
        np.testing.assert_array_equal(found["exact"][name], values, err_msg=name)
    for name, values in released["close"].items():
        np.testing.assert_allclose(found["close"][name], values, rtol=1e-7, atol=1e-7, err_msg=name)


def assert_as_in_each_release(found, section, name):
    records = [record[section][name] for record in RELEASES.values() if name in record[section]]
    assert records
    for released in records:
        assert_as_released(found, released)


def recorded(section):
    return sorted({name for record in RELEASES.values() for name in record[section]})


def test_each_release_has_its_record():
    assert {"3c29825", "7501d6f", "2bd4aca"} <= RELEASES.keys()


def test_every_name_argument_default_flag_and_column_is_still_there():
    found = observe.surface()
    for record in RELEASES.values():
        lost = {name: set(facts) - set(found[name]) for name, facts in record["surface"].items()}
        assert {name: facts for name, facts in lost.items() if facts} == {}


@pytest.mark.parametrize("name", recorded("studies"))
def test_a_study_keeps_its_counts(name):
    assert_as_in_each_release(observe.simulated(name, None), "studies", name)


@pytest.mark.parametrize("name", recorded("tests"))
def test_a_test_keeps_its_pvalues(name):
    assert_as_in_each_release(observe.analysed(name, None), "tests", name)


@pytest.mark.optimised
@pytest.mark.quick_on_jax
def test_each_backend_keeps_them(backend):
    """Two cases, since compiling takes long. PAIRPERM_BACKEND moves all the others to a backend."""
    for section, observed, name in (
        ("studies", observe.simulated, "random and rounded"),
        ("tests", observe.analysed, "monte-carlo, float32"),
    ):
        assert_as_in_each_release(observed(name, backend), section, name)


def test_replicates_replayed_runs_and_power_are_the_same():
    assert_as_in_each_release(observe.drawn("numpy"), "other", "draws")
