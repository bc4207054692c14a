"""pairperm backends --check."""

import re
from pathlib import Path

import numpy as np
import pytest

import pairperm
from pairperm._backends import get_backend
from pairperm._cli import check


def kernels_in_the_source():
    """The functions that the source hands to a backend by name."""
    files = Path(pairperm.__file__).parent.rglob("*.py")
    text = "".join(path.read_text("utf-8") for path in files)
    return set(re.findall(r"(?:backend\.run\(|run_portion\([\w.]+,)\s*(\w+)", text))


@pytest.mark.filterwarnings("ignore:Most runs have no result")
def test_the_check_reaches_every_kernel(monkeypatch):
    host, reached = get_backend("numpy"), set()
    run = host.run

    def watch(kernel, *arguments):
        reached.add(kernel.__name__)
        return run(kernel, *arguments)

    monkeypatch.setattr(host, "run", watch)
    assert len(list(check.answers("numpy"))) == check._CHECKS
    # `kernel` stands for those that hold all replicates. Only JAX on a CPU narrows its data.
    expected = kernels_in_the_source() - {"kernel", "_narrow"} | {
        "decide_runs",
        "_parts",
        "_cross",
        "_values",
        "_draw",
    }
    assert reached == expected


def test_a_backend_that_differs_fails_the_check_and_is_named(cli, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setattr(check, "_speed", lambda _, name: {"numpy": 1000, "jax": 2500}[name])
    monkeypatch.setattr(
        check, "answers", lambda name: [("same", [np.nan]), ("signs", [name == "jax"])]
    )
    assert cli("backends", "--check", "--backend", "numpy")[0] == 0
    code, out, _ = cli("backends", "--check", "--backend", "jax")
    assert code == 1
    assert "DIFFERS in: signs\n" in out
    assert out.splitlines()[-1].split()[1:] == ["1,000", "(1.0)", "2,500", "(2.5)"]


@pytest.mark.filterwarnings("ignore:Most runs have no result")
def test_all_that_the_check_runs_is_fused(cupy, monkeypatch):
    monkeypatch.setattr(get_backend("cupy"), "_programs", type(get_backend("cupy")._programs)())
    monkeypatch.setattr("pairperm._backends.libraries.cupy_backend.UntraceableError", MemoryError)
    for (name, found), (_, expected) in zip(*map(check.answers, ("cupy", "numpy")), strict=True):
        np.testing.assert_array_equal(found, expected, err_msg=name)
