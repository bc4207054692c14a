"""PAIRPERM_BACKEND runs the suite on one backend. Without it, tests that take `backend` run on
every backend that needs no GPU, and the rest on NumPy."""

import importlib.util
import json
import os
from collections import Counter
from pathlib import Path

import cuda_on_cpu
import pandas as pd
import pytest
from hypothesis import settings

from pairperm._cli import main

SHARED = Path(__file__).resolve().parents[2] / "shared"
CPU_BACKENDS = {"numpy": "numpy", "jax": "jax", "array-api-strict": "array_api_strict"}

os.environ["PAIRPERM_CACHE"] = "off"  # tests leave the user's cache folder alone
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def skip_or_fail(reason):
    """CI sets PAIRPERM_NO_SKIPS, so that a missing file or library cannot pass unnoticed."""
    (pytest.fail if os.environ.get("PAIRPERM_NO_SKIPS") else pytest.skip)(reason)


def pytest_report_header():
    return "CuPy runs on an emulated device, not on a GPU" if cuda_on_cpu.is_installed() else []


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        for name in {"backend", "cupy"} & set(item.fixturenames):
            item.add_marker(name)
        backends = getattr(item.get_closest_marker("thorough_on"), "args", ())
        backends += ("jax",) * (not item.get_closest_marker("quick_on_jax"))  # it has to compile
        if "backend" in item.fixturenames and item.callspec.params["backend"] in backends:
            item.add_marker("thorough")
    if os.environ.get("PAIRPERM_BACKEND") != "cupy":  # `nox -s cupy` runs them
        config.hook.pytest_deselected(
            items=[one for one in items if one.get_closest_marker("cupy")]
        )
        items[:] = [one for one in items if not one.get_closest_marker("cupy")]


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", ()))
    for reason, count in reasons.items():
        terminalreporter.line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture(
    params=[os.environ["PAIRPERM_BACKEND"]] if os.environ.get("PAIRPERM_BACKEND") else CPU_BACKENDS,
    scope="session",
)
def backend(request):
    if not importlib.util.find_spec(CPU_BACKENDS.get(request.param, request.param)):
        skip_or_fail(f"{request.param} is not installed")
    return request.param


@pytest.fixture(autouse=True)
def quick_compilation(request, monkeypatch):
    """XLA's optimising would take half of the suite's time. Tests marked `optimised` keep it."""
    name = request.getfixturevalue("backend") if "backend" in request.fixturenames else None
    if name != "jax" or request.node.get_closest_marker("optimised"):
        return
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    monkeypatch.setattr(
        "pairperm._backends.libraries.jax_backend.compile_cached",
        lambda lowered, _: lowered.compile(options),
    )


@pytest.fixture(scope="session")
def cupy():
    return importlib.import_module("cupy")


@pytest.fixture(scope="session")
def emulated(cupy):
    if not cuda_on_cpu.is_installed():
        pytest.skip("this needs the emulated device, and CuPy has a GPU")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        skip_or_fail("the real data sets and reference values are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def real_data(shared):
    def load(name):
        frame = pd.read_csv(shared / "data" / f"{name}.csv")
        return frame.iloc[:, 0].to_numpy(), frame.iloc[:, 1].to_numpy()

    return load


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process: (exit code, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def read(cli, tmp_path):
    """Tests a file of this content: its record with the warnings, or else the error."""

    def run(content, *flags):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        code, out, err = cli("test", path, "--method", "derrick", "--json", *flags)
        return json.loads(out) | {"warnings": err} if code == 0 else err

    return run
