"""What can be checked of CuPy without a GPU, against the real wheel: `nox -s cupy`."""

import ast
import importlib.util
import inspect
from pathlib import Path

import numpy as np
import pytest
from synthetic import TIED_X, TIED_Y

import pairperm as pp
from pairperm._backends import get_backend

HAS_CUPY = importlib.util.find_spec("cupy") is not None
needs_wheel = pytest.mark.skipif(not HAS_CUPY, reason="CuPy's wheel is checked by `nox -s cupy`")
TREES = {
    path: ast.parse(path.read_text("utf-8")) for path in Path(pp.__file__).parent.rglob("*.py")
}


def dotted(node):
    return (
        f"{dotted(node.value)}.{node.attr}"
        if isinstance(node, ast.Attribute)
        else getattr(node, "id", "?")
    )


def uses(owner):
    """Each name taken from `owner` anywhere in the package, with the keywords it is called with."""
    found = {}
    for node in (node for tree in TREES.values() for node in ast.walk(tree)):
        target = node.func if isinstance(node, ast.Call) else node
        if isinstance(target, ast.Attribute) and dotted(target.value).split(".")[-1] == owner:
            found.setdefault(target.attr, set()).update(
                k.arg for k in getattr(node, "keywords", ())
            )
    return found


def accepts(function, keyword, cupy):
    parameters = inspect.signature(function).parameters
    if keyword in parameters:
        return True
    # A wrapper that passes its keywords on leaves the question to CuPy's own function.
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return passes_on and keyword in inspect.signature(getattr(cupy, function.__name__)).parameters


@needs_wheel
def test_the_namespace_has_every_name_and_keyword_in_use():
    import cupy

    from pairperm._backends.cupy_backend import CupyBackend

    used = uses("xp")
    assert len(used) > 40
    assert "include_initial" in used["cumulative_sum"]
    assert [name for name in used if not hasattr(CupyBackend.xp, name)] == []
    wrong = [
        (name, k)
        for name in used
        for k in used[name]
        if not accepts(getattr(CupyBackend.xp, name), k, cupy)
    ]
    assert wrong == []
    assert not accepts(CupyBackend.xp.sort, "no_such_keyword", cupy)
    assert all(hasattr(CupyBackend.special, name) for name in ("betainc", "ndtri"))
    assert all(
        hasattr(cupy.ndarray, name) for name in ("mT", "device", "__matmul__", "__ilshift__")
    )


@needs_wheel
def test_the_backend_names_only_what_cupy_has():
    import cupy

    [tree] = [tree for path, tree in TREES.items() if path.name == "cupy_backend.py"]
    names = {dotted(node) for node in ast.walk(tree) if dotted(node).startswith("cupy.")}
    assert "cupy.cuda.runtime.getDeviceProperties" in names
    for name in names:
        owner = cupy
        for step in name.split(".")[1:]:
            owner = getattr(owner, step)
    assert all(hasattr(cupy.cuda.Device, name) for name in ("mem_info", "synchronize", "id"))
    assert hasattr(cupy.cuda.MemoryPool, "free_bytes")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_without_a_gpu_the_user_is_told_why_and_nothing_falls_back(cli):
    try:
        get_backend("cupy")
    except pp.UnavailableError:
        pass
    else:
        pytest.skip("this machine has a usable GPU")
    reason = "no usable GPU" if HAS_CUPY else "pairperm[cupy-cuda12]"
    with pytest.raises(pp.UnavailableError) as caught:
        pp.permutation_test(np.asarray(TIED_X), TIED_Y, backend="cupy")
    assert reason in str(caught.value)
    code, out, err = cli("simulate", "paper", "--backend", "cupy")
    assert (code, out) == (1, "")
    assert reason in err
    assert reason in cli("backends")[1]
