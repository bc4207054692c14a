"""Studies on executors, and on a real Dask cluster on loopback."""

import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from synthetic import study

import pairperm as pp
from pairperm._backends import Plan
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study
from pairperm._simulation.driver.runner import Runner

KEYS = study(
    {"sizes": [8, 6, 7], "delta": [0, 0.5, 1]}, runs=30_000, n_resamples=399, backend="numpy"
)


@pytest.fixture(scope="module")
def plain():
    return pp.simulate(KEYS)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_a_process_pool_gives_the_same_counts(plain):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert pp.simulate(KEYS, executor=pool).equals(plain)


def test_a_billion_runs_start_at_once_with_few_tasks_in_flight(tmp_path):
    class Stops(ThreadPoolExecutor):
        futures, most = [], 0

        def submit(self, *arguments):
            if len(self.futures) == 8:
                raise KeyboardInterrupt
            self.futures.append(super().submit(*arguments))
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    with Stops(1) as pool, pytest.raises(KeyboardInterrupt):
        pp.simulate(KEYS, out=tmp_path, executor=pool, runs=10**9)
    assert pool.most <= 3
    assert 0 < pp.load_results(tmp_path).runs[0] < 10**6


def test_the_command_line_reaches_a_scheduler(client, cli, tmp_path):
    cli("init", tmp_path / "study.toml")
    code, out, _ = cli(
        "simulate", tmp_path / "study.toml", "--runs", 300, "--scheduler", client.scheduler.address
    )
    assert code == 0
    assert (
        out.split("\n")[1:]
        == cli("simulate", tmp_path / "study.toml", "--runs", 300)[1].split("\n")[1:]
    )


def test_the_command_line_starts_workers(client, cli, tmp_path):
    cli("init", tmp_path / "study.toml")
    assert (
        cli("simulate", tmp_path / "study.toml", "--runs", 300, "--workers", 1, "--out", tmp_path)[
            0
        ]
        == 0
    )
    assert pp.load_results(tmp_path).equals(pp.simulate(tmp_path / "study.toml", runs=300))


def test_losing_a_worker_midway_changes_no_count(client, plain, tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "remote_task", 1e6)
    victim, runs_at_the_kill = next(iter(client.run(os.getpid).values())), []

    def kill_once_work_is_stored():
        deadline = time.monotonic() + 120
        while not runs_at_the_kill and time.monotonic() < deadline:
            try:
                runs_at_the_kill.extend(pp.load_results(tmp_path).query("method == 'kim'").runs)
            except pp.InputError:
                time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill_once_work_is_stored)
    killer.start()
    table = pp.simulate(KEYS, out=tmp_path, executor=client)
    killer.join()
    assert 0 < sum(runs_at_the_kill) < 90_000
    assert table.equals(plain)


def test_a_cluster_gives_the_same_measures(client):
    design = {"n": 14, "missing_y": 0.3, "missing_self": 0.4, "delta": [0, 1]}
    methods = ["derrick", {"method": "permutation", "weight": 0.3}]
    asked = {"seed": 1, "precision": 0.01, "n_resamples": 99, "methods": methods, "design": design}
    asked |= {"estimates": True, "reference": "derrick", "size_adjusted": True}
    table, expected = pp.simulate(asked, executor=client), pp.simulate(asked)
    pd.testing.assert_frame_equal(table, expected, rtol=1e-10, atol=1e-14)


def test_a_wrong_executor_is_refused():
    with pytest.raises(pp.InputError, match="Dask Client or"):
        pp.simulate(KEYS, executor="tcp://127.0.0.1:1")


@pytest.mark.usefixtures("emulated")
def test_each_gpu_gets_a_worker_that_sees_it_alone(tmp_path):
    (tmp_path / "witness.py").write_text(
        "import os, pathlib, time, cupy\n"
        "def test(xp, x, y, alternative):\n"
        "    if x.shape[1] in (1, 8):  # the trials before the study\n"
        "        return xp.ones_like(x[..., 0])\n"
        "    seen = os.environ['CUDA_VISIBLE_DEVICES'], cupy.cuda.runtime.getDeviceCount()\n"
        "    pathlib.Path('saw %s of %s' % seen).touch()\n"
        "    deadline = time.time() + 60\n"
        "    while len(list(pathlib.Path().glob('saw *'))) < 2 and time.time() < deadline:\n"
        "        time.sleep(0.05)\n"
        "    return xp.ones_like(x[..., 0])\n"
    )
    text = "seed = 1\nruns = 2000\nn_resamples = 99\nmethods = [%s]\n[design]\nsizes = [6, 4, 5]"
    (tmp_path / "own.toml").write_text(text % '"permutation", "witness:test"')
    (tmp_path / "plain.toml").write_text(text % '"permutation"')

    def simulate(gpus):
        command = ["simulate", "own.toml", "--gpus", gpus, "--out", "results"]
        devices = {"CUDA_ON_CPU_DEVICES": "3", "CUDA_VISIBLE_DEVICES": "2,0"}
        return subprocess.run(
            [sys.executable, "-m", "pairperm", *command],
            cwd=tmp_path,
            env=os.environ | devices,
            capture_output=True,
            text=True,
        )

    assert "finds 2 here" in simulate("3").stderr
    assert simulate("all").returncode == 0
    assert sorted(path.name for path in tmp_path.glob("saw *")) == ["saw 0 of 1", "saw 2 of 1"]
    expected = pp.simulate(tmp_path / "plain.toml", "numpy")
    assert pp.load_results(tmp_path / "results").iloc[:1].equals(expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--gpus", "2", "--backend", "numpy"), "needs the backend cupy or jax"),
        (("--gpus", "two", "--backend", "jax"), "whole number from 1 up, or all"),
        (("--gpus", "2", "--workers", "2"), "only one of"),
    ],
)
def test_a_wrong_use_of_gpus_is_refused(cli, flags, message):
    code, _, err = cli("simulate", "paper", *flags)
    assert (code, message in err) == (2, True)


def test_a_cluster_that_outlives_an_edit_runs_the_new_code(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = study({"n": 10, "distribution": "edited:g"}, methods="paired-t", backend="numpy")
    for shift in (0, 3):
        code = f"def g(xp, random, n, *_):\n    return random.normal(n) + {shift}, random.normal(n)"
        (tmp_path / "edited.py").write_text(code)
        assert round(pp.simulate(keys, executor=client).rate[0]) == bool(shift)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("moment", ["loading", "working"])
def test_ctrl_c_prints_no_traceback(tmp_path, moment):
    # A terminal sends the signal to the whole group of processes.
    start = (
        "import signal; signal.signal(2, signal.default_int_handler); import pairperm.__main__ as m"
    )
    code = f"{start}\nif __name__ == '__main__':\n print(flush=True); m.main()"
    flags = ["simulate", "paper", "--workers", "1", "--out", tmp_path, "--backend", "numpy"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(
        [sys.executable, "-c", code, *flags], start_new_session=True, **pipes
    )
    process.stdout.readline()
    time.sleep(0.05)
    while moment == "working" and not (tmp_path / "study.sqlite").exists():
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (130, False), err


def test_ctrl_c_is_not_lost_in_the_garbage_collector():
    code = """
import gc, signal, sys, pairperm.__main__ as m
signal.signal(2, signal.default_int_handler)
def once(*_):
    if "pairperm._simulation.driver.runner" in sys.modules:
        gc.callbacks.remove(once)
        raise KeyboardInterrupt
gc.callbacks.append(once)
m.main()
"""
    command = [sys.executable, "-c", code, "simulate", "paper", "--runs", "2000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False), done.stderr


@pytest.mark.parametrize("workers", [4, 128, 2000])
@pytest.mark.parametrize("pace", [2e7, 2e8])
def test_tasks_grow_with_the_cluster_and_shrink_towards_the_end(workers, pace):
    """An hour of work for each worker, at a pace that its first tasks have shown."""
    runs = round(3600 * workers * pace / 1150) if workers > 4 else 10**8
    design = {"sizes": [10, 10, 10], "delta": list(range(1 + runs // 10**9))}
    experiment = make_experiment(
        load_study({"runs": runs // len(design["delta"]), "design": design}), 1
    )
    with ThreadPoolExecutor(workers) as executor:
        runner = Runner(experiment, "numpy", executor)
    runner._paces.append(pace)
    gaps = {cell.label: [(0, experiment.runs)] for cell in experiment.cells}
    sizes = [runner._task_work(experiment.work, left) / pace for left in (experiment.work, 0)]
    first = next(runner._tasks(*runner._by_shape(gaps)))
    seconds = runner._work(first[0].spans) / pace
    assert workers / seconds <= 130 and seconds <= max(2, workers / 100)
    assert sizes[1] <= max(3e7 / pace, sizes[0] / 4)


def test_tasks_of_changing_sizes_keep_the_counts(plain, monkeypatch):
    monkeypatch.setattr(Runner, "_task_work", lambda _, total, left: left / 3)
    with ThreadPoolExecutor(2) as executor:
        assert pp.simulate(KEYS, executor=executor).equals(plain)
