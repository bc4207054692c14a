"""A backend counts as usable only if it works, and otherwise says what would make it work."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from synthetic import holey, sample, study

import pairperm as pp
from pairperm import _backends
from pairperm._backends import Demand, get_backend, quickest
from pairperm._backends.machine import versions


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def anew(monkeypatch):
    """Backends are made again, as in a new process."""
    monkeypatch.setattr(_backends, "_on_device", _backends._on_device.__wrapped__)


def python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


def test_the_oldest_versions_are_those_of_the_extras():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    declared = [
        extras[name][0].partition(">=")[2].split(",")[0] for name in ("jax", "cupy-cuda12", "dask")
    ]
    assert declared == list(versions.OLDEST.values())


def test_an_old_jax_is_not_usable_and_auto_moves_on(jax, cli, monkeypatch):
    monkeypatch.setattr(jax, "__version__", "0.7.2")
    monkeypatch.setattr(versions, "installed", lambda *names: [n for n in names if "12" in n])
    assert 'pip install --upgrade "jax[cuda12]>=0.8"' in cli("backends")[1]
    monkeypatch.setattr("pairperm._backends.automatic._installed", "jax".__eq__)
    choice = quickest(Demand(1000, 0.5, 10))
    assert choice.name == "numpy" and "jax 0.7.2 is too old" in choice.reason


def test_an_old_cupy_is_told_its_own_distribution(cupy, monkeypatch):
    monkeypatch.setattr(cupy, "__version__", "14.0.1")
    [name] = versions.cupy_distributions()
    with pytest.raises(pp.UnavailableError, match=f'--upgrade "{name}>=14.2,<14.3"'):
        get_backend("cupy")


@pytest.mark.usefixtures("anew")
def test_a_cupy_that_cannot_compile_is_not_usable(cupy, monkeypatch):
    def without_headers(*_):
        raise RuntimeError("Failed to find CUDA headers.")

    monkeypatch.setattr(cupy, "RawKernel", without_headers)
    choice = quickest(Demand(1000, 0.5, 10))
    assert choice.name == "jax" and "CUDA headers" in choice.reason and "-ctk]" in choice.reason
    monkeypatch.setattr(versions, "installed", lambda *names: names[1:3])
    with pytest.raises(pp.UnavailableError, match="cupy-cuda12x and cupy-cuda13x conflict"):
        get_backend("cupy")


@pytest.mark.parametrize(
    "message",
    ["CUBLAS_STATUS_ALLOC_FAILED", "radix_sort: cudaErrorMemoryAllocation: out of memory"],
)
def test_memory_that_runs_out_outside_the_pool_halves_the_batch(cupy, monkeypatch, message):
    device, failures = get_backend("cupy"), [RuntimeError(message)]
    plan, run = device.plan, device.run
    monkeypatch.setattr(device, "plan", plan)

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        return run(*arguments)

    monkeypatch.setattr(device, "run", failing_once)
    assert pp.simulate(study(), "cupy").equals(pp.simulate(study(), "numpy"))
    assert device.plan.tile == plan.tile // 2
    failures.append(RuntimeError("CUBLAS_STATUS_INVALID_VALUE"))
    with pytest.raises(RuntimeError, match="INVALID"):
        pp.simulate(study(), "cupy")


@pytest.mark.usefixtures("jax")
def test_jax_without_the_platform_that_is_asked_for_says_so():
    code = "from pairperm._cli import main; main(['simulate', 'paper', '--backend', 'jax'])"
    done = python(code, JAX_PLATFORMS="cuda", CUDA_VISIBLE_DEVICES="")
    assert "JAX_PLATFORMS asks for 'cuda'" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.thorough
@pytest.mark.usefixtures("jax")
def test_jax_compiles_even_if_the_caller_has_turned_that_off():
    keys = study(methods="permutation")
    code = f"import pairperm as pp; print(pp.simulate({keys}, 'jax').rejections[0])"
    assert int(python(code, JAX_DISABLE_JIT="1").stdout) == pp.simulate(keys, "numpy").rejections[0]


def test_a_test_inside_a_transformation_points_to_features(jax):
    x, y = map(jax.numpy.asarray, holey(12, 3))
    for transformed in (jax.jit, lambda f: jax.vmap(f, 1)):
        with pytest.raises(pp.InputError, match=r"shape \(subjects, features\)"):
            transformed(lambda x, y: pp.derrick_test(x, y).pvalue)(x, y)
    x, y = sample((6, 4, 5))
    constant = jax.jit(lambda: pp.derrick_test(x, y, backend="jax").statistic)()
    assert constant == pytest.approx(pp.derrick_test(x, y).statistic)


def test_a_p_value_that_32_bits_would_lose_gets_a_warning(jax):
    x, y = np.random.default_rng(1).normal(size=(2, 100, 2))
    with pytest.warns(pp.DataWarning, match="1 of 2 features .* 32-bit"):
        result = pp.derrick_test(jax.numpy.asarray(x + np.array([0, 9])), jax.numpy.asarray(y))
    assert result.pvalue.dtype == np.float64 and 0 < np.asarray(result.pvalue).min() < 1e-70
