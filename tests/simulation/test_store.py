"""Result folders: resuming, extending, refusing, and reading."""

import json
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock
from synthetic import study

import pairperm as pp
from pairperm._simulation.folder import locking, store

RELEASED = Path(__file__).parents[1] / "released"
LONG = study({"sizes": [8, 6, 7], "delta": [0, 0.5, 1]}, runs=100_000, n_resamples=399)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def execute(folder, statement):
    with closing(sqlite3.connect(folder / store.DATABASE)) as database, database:
        return database.execute(statement).fetchall()


def start(folder, setup=""):
    """LONG in a new process that commits after every task, and says when it has loaded."""
    code = (
        "import pairperm as pp, pairperm._api.studies, pairperm._simulation.folder.store as store\n"
        f"store._SECONDS_BETWEEN_COMMITS = 0\n{setup}\nprint(flush=True)\npp.simulate({LONG}, "
        f"'numpy', {str(folder)!r})"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    process.stdout.readline()
    return process


def stored_runs(folder):
    try:
        return pp.load_results(folder).query("method == 'kim'").runs.sum()
    except pp.InputError:
        return 0


def wait_for_more(folder, process):
    before = stored_runs(folder)
    while stored_runs(folder) == before and process.poll() is None:
        time.sleep(0.005)


@pytest.fixture(scope="module")
def plain():
    return pp.simulate(LONG, "numpy")


@posix
@pytest.mark.slow
@pytest.mark.thorough
def test_kills_at_random_moments_lose_nothing(tmp_path, plain):
    moments, progress = random.Random(1), []
    for kill in range(6):
        process = start(tmp_path)
        if kill % 2:
            wait_for_more(tmp_path, process)
        time.sleep(moments.uniform(0, 0.04))
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
        progress.append(stored_runs(tmp_path))
    assert progress == sorted(progress)
    assert not pp.load_results(tmp_path).attrs["complete"]
    resumed = pp.simulate(LONG, "numpy", tmp_path)
    assert resumed.equals(plain)
    assert 0 < resumed.attrs["runs_computed"] == 300_000 - progress[-1] < 300_000


@posix
def test_ctrl_c_keeps_finished_work(tmp_path, plain):
    process = start(
        tmp_path, "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    )
    wait_for_more(tmp_path, process)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate()[1]
    assert 0 < stored_runs(tmp_path) < 300_000
    assert pp.simulate(LONG, "numpy", tmp_path).equals(plain)


@posix
@pytest.mark.slow
def test_a_full_disk_is_an_error_and_the_study_resumes(tmp_path, plain):
    process = start(
        tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (45_000, 45_000))"
    )
    assert "make room and run the same command again" in process.communicate()[1]
    assert 0 < stored_runs(tmp_path) < 300_000
    assert pp.simulate(LONG, "numpy", tmp_path).equals(plain)


@pytest.mark.parametrize(
    ("before", "after", "computed"),
    [(5000, 10_000, 5000), (510, 1003, 503), (1003, 510, 10), (510, 515, 15), (700, 700, 0)],
)
def test_other_numbers_of_runs_compute_only_what_is_new(tmp_path, before, after, computed):
    pp.simulate(study(runs=before), out=tmp_path)
    table = pp.simulate(study(runs=after), out=tmp_path)
    assert table.attrs["runs_computed"] == 2 * computed
    assert table.equals(pp.simulate(study(runs=after)))
    longest = pp.simulate(study(runs=max(before, after)))
    assert pp.load_results(tmp_path).equals(longest)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv"), longest, check_dtype=False)


def test_new_cells_join_the_folder(tmp_path):
    pp.simulate(study({"sizes": [6, 4, 5], "delta": [0, 1]}), out=tmp_path)
    assert (
        pp.simulate(study({"sizes": [6, 4, 5], "delta": [2, 1]}), out=tmp_path).attrs[
            "runs_computed"
        ]
        == 300
    )
    assert pp.load_results(tmp_path).equals(
        pp.simulate(study({"sizes": [6, 4, 5], "delta": [0, 1, 2]}))
    )


def test_a_study_resumes_on_another_backend(tmp_path, backend):
    pp.simulate(study(runs=110, methods="permutation"), "numpy", tmp_path)
    assert pp.simulate(study(methods="permutation"), backend, tmp_path).equals(
        pp.simulate(study(methods="permutation"), "numpy")
    )
    first, second = pp.load_results(tmp_path).attrs["invocations"]
    assert (first["backend"], second["backend"], second["pairperm"]) == (
        "numpy",
        backend,
        pp.__version__,
    )


def test_a_study_without_a_seed_resumes_with_the_stored_one(tmp_path):
    first, second = (pp.simulate(study(seed=None), out=tmp_path) for _ in range(2))
    assert (second.attrs["seed"], second.attrs["runs_computed"]) == (first.attrs["seed"], 0)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"n_resamples": 199},
        {"alpha": 0.1},
        {"methods": ["kim"]},
        {"dtype": "float32"},
        {"block_size": 7},
    ],
)
def test_an_incompatible_study_is_refused_and_changes_nothing(tmp_path, change):
    pp.simulate(study(), out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pp.InputError, match=f"incompatible study: {next(iter(change))} is"):
        pp.simulate(study(**change), out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: execute(folder, "PRAGMA user_version = 5"), "newer format version 5"),
        (lambda folder: execute(folder, "PRAGMA application_id = 5"), "not written by pairperm"),
        (
            lambda folder: execute(
                folder, "UPDATE settings SET json = json_set(json, '$.stream_version', 0)"
            ),
            "damaged",
        ),
        (lambda folder: (folder / store.DATABASE).write_text("no database " * 20), "damaged"),
        (lambda folder: (folder / store.DATABASE).unlink(), "would be overwritten"),
        (lambda folder: (folder / store.DATABASE).write_bytes(b""), "would be overwritten"),
        (lambda folder: execute(folder, "DELETE FROM chunks WHERE cell = 1"), "rows are missing"),
    ],
)
def test_a_foreign_folder_is_refused_and_left_alone(tmp_path, spoil, message):
    pp.simulate(study(), out=tmp_path)
    spoil(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(study(), out=tmp_path)
    assert contents(tmp_path) == before


def test_a_folder_in_use_is_refused_but_can_be_read(tmp_path):
    table = pp.simulate(study(), out=tmp_path)
    with FileLock(tmp_path / ".lock"):
        with pytest.raises(pp.InputError, match="in use by another process"):
            pp.simulate(study(), out=tmp_path)
        assert pp.load_results(tmp_path).equals(table)


def test_no_folder_and_a_file_for_a_folder(tmp_path):
    with pytest.raises(pp.InputError, match="holds no results"):
        pp.load_results(tmp_path / "absent")
    (tmp_path / "file").touch()
    with pytest.raises(pp.InputError, match="Cannot use"):
        pp.simulate(study(), out=tmp_path / "file")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_folder_opens_whole_and_extends(tmp_path, version):
    """The fixtures are synthetic, and frozen: they also pin the streams and the cells' labels."""
    fixture = RELEASED / f"format-{version}"
    folder = shutil.copytree(fixture, tmp_path / "folder")
    pd.testing.assert_frame_equal(
        pp.load_results(folder), pd.read_csv(fixture / "results.csv"), check_dtype=False
    )
    extended = pp.simulate(fixture / "study.toml", out=folder, runs=400)
    assert extended.attrs["runs_computed"] == 150 * 8
    pd.testing.assert_frame_equal(extended, pp.simulate(fixture / "study.toml", runs=400))
    assert json.loads(execute(folder, "SELECT study FROM invocations")[0][0])["runs"] == 260
    assert execute(folder, "PRAGMA user_version") == [(4,)]
    kept = [path.read_bytes() for path in folder.glob("study.format-1.sqlite")]
    assert kept == [(fixture / "study.sqlite").read_bytes()] * (version == 1)


def test_another_random_stream_is_refused(tmp_path, monkeypatch):
    pp.simulate(study(), out=tmp_path)
    monkeypatch.setattr("pairperm._simulation.description.record.STREAM_VERSION", 2)
    with pytest.raises(pp.InputError, match="stream_version is 1 there and 2 here"):
        pp.simulate(study(), out=tmp_path)


def test_a_table_that_the_store_cannot_reproduce_is_kept(tmp_path):
    pp.simulate(study(seed=9), out=tmp_path / "other")
    pp.simulate(study(), out=tmp_path / "own")
    foreign = (tmp_path / "other" / "results.csv").read_text()
    for number, text in enumerate((foreign, "my;own;notes", "\0"), 1):
        (tmp_path / "own" / "results.csv").write_text(text)
        with pytest.warns(pp.DataWarning, match=f"now results.kept-{number}.csv"):
            pp.simulate(study(), out=tmp_path / "own")
        assert (tmp_path / "own" / f"results.kept-{number}.csv").read_text() == text


def test_a_name_with_a_carriage_return_keeps_its_row(tmp_path):
    method = {"name": "one\rtwo", "test": lambda xp, x, y, _: xp.zeros_like(x[..., 0])}
    for _ in range(2):
        pp.simulate(study(methods=[method]), out=tmp_path)
    assert pd.read_csv(tmp_path / "results.csv").method.tolist() == ["one\rtwo"] * 2


def test_without_flock_a_dead_lock_is_named_with_its_owner(tmp_path, monkeypatch):
    def refuse(_):
        raise NotImplementedError

    monkeypatch.setattr(locking.FileLock, "acquire", refuse)
    table = pp.simulate(study(), out=tmp_path)
    with locking.locked(tmp_path):
        owner = (tmp_path / ".lock-owner").read_text()
    assert f"process {os.getpid()} on" in owner
    (tmp_path / ".soft-lock").write_text("77\nnode-12\n")
    (tmp_path / ".lock-owner").write_text("process 77 on node-12")
    with pytest.raises(
        pp.InputError, match=r"process 77 on node-12.*delete the lock .*\.soft-lock"
    ):
        pp.simulate(study(), out=tmp_path)
    (tmp_path / ".soft-lock").unlink()
    assert pp.simulate(study(), out=tmp_path).equals(table)


@posix
def test_ctrl_c_works_while_another_program_reads_the_store(tmp_path):
    process = start(
        tmp_path, "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    )
    wait_for_more(tmp_path, process)
    with closing(sqlite3.connect(tmp_path / store.DATABASE)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM cells").fetchone()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert 0 < stored_runs(tmp_path) < 300_000
