"""pairperm backends --check."""

import ast
from pathlib import Path

import numpy as np
import pytest

import pairperm
from pairperm._backends import get_backend
from pairperm._cli import check


def kernels_in_the_source():
    """The functions of (ops, ...) that are handed on rather than called, as a kernel is."""
    files = Path(pairperm.__file__).parent.rglob("*.py")
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    handed_on = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.args.args]
    return {node.name for node in functions if node.args.args[0].arg == "ops"} & handed_on


def test_the_check_reaches_every_kernel(monkeypatch):
    host, reached = get_backend("numpy"), set()
    run = host.run

    def watch(kernel, *arguments):
        reached.add(kernel.__name__)
        return run(kernel, *arguments)

    monkeypatch.setattr(host, "run", watch)
    assert len(list(check.answers("numpy"))) == check._CHECKS
    assert reached == kernels_in_the_source()


def test_a_backend_that_differs_fails_the_check_and_is_named(cli, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setattr(check, "simulate", lambda *_: None)
    monkeypatch.setattr(
        check, "answers", lambda name: [("same", [np.nan]), ("signs", [name == "jax"])]
    )
    assert cli("backends", "--check", "--backend", "numpy")[0] == 0
    code, out, _ = cli("backends", "--check", "--backend", "jax")
    assert code == 1
    assert out.splitlines()[-2].endswith("DIFFERS in: signs")


def test_all_that_the_check_runs_is_fused(cupy, monkeypatch):
    monkeypatch.setattr(get_backend("cupy"), "_compiled", type(get_backend("cupy")._compiled)())
    monkeypatch.setattr("pairperm._backends.cupy_backend.UntraceableError", MemoryError)
    for (name, found), (_, expected) in zip(*map(check.answers, ("cupy", "numpy")), strict=True):
        np.testing.assert_array_equal(found, expected, err_msg=name)
