"""The backend "auto", and users' functions that would go wrong in silence off NumPy."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from synthetic import sample, study

import pairperm as pp
from pairperm._backends import Choice, Demand, automatic, quickest
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study
from pairperm._simulation.driver import choosing, timing
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.driver.worker import Worker

LONG = Demand(60, 0.5, 15)


@pytest.mark.parametrize(
    ("demand", "machine", "expected", "reason"),
    [
        (LONG, {"jax": False}, "jax", "repay compiling"),
        (LONG, {"jax": False, "cupy": True}, "cupy", "starting the GPU"),
        (LONG, {"jax": False, "cupy": None}, "jax", "It is broken"),
        (LONG, {"jax": True, "jax_plugins": True}, "jax", "starting the GPU"),
        (LONG, {}, "numpy", "neither is usable"),
        (Demand(2, 0.5, 5), {"jax": False, "cupy": True}, "numpy", "too short"),
        (Demand(60, 1.0, 5), {"jax": False}, "numpy", "no GPU is usable"),
    ],
)
def test_the_choice_follows_the_work_and_the_machine(
    demand, machine, expected, reason, monkeypatch
):
    def load(name):  # whether it has a GPU, or None if it is installed but fails
        if machine[name] is None:
            raise pp.UnavailableError("It is broken.")
        return SimpleNamespace(has_gpu=machine[name])

    monkeypatch.setattr(automatic, "_installed", machine.__contains__)
    choice = automatic.choose(demand, load)
    assert choice.name == expected and reason in choice.reason


def experiment_of(**keys):
    return make_experiment(load_study(study(**keys)), 1)


@pytest.mark.parametrize(("seconds_for_a_run", "expected"), [(1e-6, "numpy"), (1e-3, "cupy")])
def test_the_time_of_a_piece_of_the_work_decides(seconds_for_a_run, expected, monkeypatch):
    """Also with many cores, and for a method of which nothing but its time is known."""
    timed = []

    def time(runner):
        timed.append(runner.experiment.runs * len(runner.experiment.cells))
        return 0.01 + timed[-1] * seconds_for_a_run, 0.0, 1

    monkeypatch.setenv("PAIRPERM_THREADS", "64")
    monkeypatch.setattr(Runner, "time", time)
    monkeypatch.setattr(automatic, "_installed", "cupy".__eq__)
    monkeypatch.setattr(
        choosing,
        "quickest",
        lambda demand: automatic.choose(demand, lambda _: SimpleNamespace(has_gpu=True)),
    )
    assert choosing.backend_of(experiment_of(runs=10**6), "auto") == expected
    assert sum(timed) < 10**6 / 10


@pytest.mark.parametrize(("on_jax", "expected"), [(60, "jax"), (150, "numpy")])
def test_jax_is_tried_on_work_that_it_may_not_speed_up(on_jax, expected, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setattr(automatic, "_installed", "jax".__eq__)
    monkeypatch.setattr(timing, "on_numpy", lambda *_: 100)
    monkeypatch.setattr(timing, "on_backend", lambda *_, **__: timing.Timing(on_jax, 3))
    assert choosing.backend_of(experiment_of(methods="permutation-crossed"), "auto") == expected
    assert choosing.backend_of(experiment_of(methods="derrick-permuted"), "auto") == "jax"


@pytest.mark.parametrize("runs", [40, 2000])
def test_a_dry_run_does_a_small_part_of_the_study(backend, runs, cli, tmp_path, monkeypatch):
    done, call = [], Worker.__call__

    def counted(worker, bundles):
        done.extend(span.stop - span.start for one in bundles for span in one.spans)
        return call(worker, bundles)

    monkeypatch.setattr(Worker, "__call__", counted)
    text = f"runs = {runs}\nmethods = 'kim'\n[design]\nsizes = [6, 4, 5]\ndelta = {list(range(10))}"
    (tmp_path / "s.toml").write_text(text)
    code, out, _ = cli("simulate", tmp_path / "s.toml", "--dry-run", "--backend", backend)
    assert code == 0 and "estimated time" in out and 0 < sum(done) <= 0.3 * 10 * runs


@pytest.mark.usefixtures("cupy")
def test_long_work_takes_the_device():
    assert quickest(Demand(1000, 0.5, 10)).name == "cupy"


def test_auto_goes_wherever_a_backend_is_named_and_says_one_line(monkeypatch, capsys):
    x, y = sample((6, 4, 5))
    with ThreadPoolExecutor(2) as executor:
        calls = [
            lambda name: pp.simulate(study(backend=name)).rate,
            lambda name: pp.simulate(study(), name, executor=executor).rate,
            lambda name: pp.sample_size(1, runs=200, rng=1, backend=name).n,
            lambda name: pp.replay(study(), 0, 1, backend=name),
            lambda name: pp.permutation_test(x, y, backend=name).confidence_interval(),
            lambda name: pp.effect_size(x, y, backend=name).estimate,
            lambda name: pp.random_signs(3, 4, rng=1, backend=name),
        ]
        for call in calls:
            monkeypatch.setattr(automatic, "_last_said", "")
            np.testing.assert_array_equal(call("auto"), call("numpy"))
            [line] = capsys.readouterr().err.splitlines()
            assert line.startswith("Backend auto chose numpy: the work is too short")


def test_auto_on_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PAIRPERM_BACKEND", "auto")
    monkeypatch.setattr(automatic, "_last_said", "")
    (tmp_path / "d.csv").write_text("x,y\n1,2\n4,2\n5,1\n3,\n7,\n,1\n,2\n")
    code, _, err = cli("test", tmp_path / "d.csv", "--method", "all")
    assert (code, err.count("Backend auto chose numpy")) == (0, 1)


def portable(xp, x, y, alternative):
    return 1 / (1 + xp.abs(x[..., 0] - y[..., 0]))


def for_numpy_alone(xp, x, y, alternative):
    return 1 / (1 + np.abs(np.asarray(x)[..., 0]))


def with_its_own_chance(xp, x, y, alternative):
    return xp.zeros_like(x[..., 0]) + np.random.default_rng().random(x.shape[:-1])


@pytest.mark.parametrize(
    ("own", "expected"),
    [(portable, "jax"), (for_numpy_alone, "numpy"), (with_its_own_chance, "numpy")],
)
@pytest.mark.filterwarnings("ignore:.*repeat")
def test_a_users_function_stays_on_numpy_if_it_must(own, expected, monkeypatch, capsys):
    pytest.importorskip("jax")
    monkeypatch.setattr(
        choosing, "quickest", lambda *_, **__: Choice("jax", "it is long", is_gpu=True)
    )
    assert pp.simulate(study(methods=[own]), "auto").attrs["backend"] == expected
    assert ("a function of yours" in capsys.readouterr().err) == (expected == "numpy")


def rarely_too_far(x):
    """The last position, and in a few runs the one after it."""
    return (x[..., :1] > 2) * 1 + (x.shape[-1] - 1)


def untraceable(x):
    return x * float(x[0, 0, 0] * 0 + 1)


INDEXING = {
    "a number": lambda xp, x: x[..., 99],
    "along an axis": lambda xp, x: xp.take_along_axis(x, rarely_too_far(x), axis=-1)[..., 0],
    "from the end": lambda xp, x: xp.take_along_axis(x, -2 - rarely_too_far(x), axis=-1)[..., 0],
    "take": lambda xp, x: xp.take(x, xp.arange(1, x.shape[-1] + 1), axis=-1)[..., -1],
    "an array": lambda xp, x: xp.arange(x.shape[-1])[rarely_too_far(x)[..., 0]] * 1.0,
    "unfused": lambda xp, x: xp.take_along_axis(untraceable(x), rarely_too_far(x), axis=-1)[..., 0],
}


@pytest.mark.parametrize("role", ["test", "statistic"])
@pytest.mark.parametrize("kind", INDEXING)
def test_an_index_past_the_end_is_an_error_on_each_backend(backend, kind, role):
    if backend == "array-api-strict" or (backend, kind) == ("jax", "unfused"):
        backend = "numpy"  # those refuse some of these functions for other reasons

    def mine(xp, x, y, *_):
        return INDEXING[kind](xp, x)

    with pytest.raises(pp.InputError, match="'mine' failed: IndexError"):
        pp.simulate(study(methods=[{role: mine}], n_resamples=40), backend)


def test_indices_within_the_array_pass_on_each_backend(backend):
    def gap(xp, x, y):
        ends = xp.argsort(xp.where(xp.isnan(x), 0.0, x), axis=-1)[..., -2:] - x.shape[-1]
        return xp.sum(xp.take_along_axis(xp.where(xp.isnan(y), 0.0, y), ends, axis=-1), axis=-1)

    keys = study({"sizes": [6, 0, 0]}, methods=[{"statistic": gap}], runs=50, alpha=0.3)
    assert pp.simulate(keys, backend).equals(pp.simulate(keys, "numpy"))
