"""Benchmarks of reading large files. All of them are synthetic."""

import contextlib
import functools
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_in_turn, in_new_process, peak_mebibytes, row, seconds, with_missing

import pairperm as pp
from pairperm._files.cells.rows import Format
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.one_table import read_file


def _load(path):
    return read_file(str(path), Format(), Choice())


def _memory_of_loading(path, small):
    _load(small)
    before = peak_mebibytes()
    _load(path)
    return (peak_mebibytes() - before) * 2**20


def long_file(_):
    """From a CSV of a million rows to x and y: time over pandas.read_csv's, and memory"""
    x, y = with_missing(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        frame = pd.DataFrame({"x": 50 + 10 * x, "y": 50 + 10 * y})
        frame.to_csv(path, index=False, float_format="%.3f", na_rep="NA")
        frame[:1000].to_csv(small, index=False, float_format="%.3f", na_rep="NA")
        size = path.stat().st_size
        peer, own = best_in_turn([functools.partial(read, path) for read in (pd.read_csv, _load)])
        memory, _ = in_new_process(_memory_of_loading, path, small)
    figures = (f"{own:.2f} s", f"{own / peer:.1f} ×", f"{memory / size:.1f} B a byte")
    row(f"{size / 2**20:.0f} MiB", *figures)


def _genes():
    return [np.round(8 + arm, 3) for arm in with_missing(60, (20_000,), missing=0.1)]


def _test_alone():
    x, y = _genes()
    return seconds(lambda: pp.permutation_test(x, y, rng=1))


def _command(folder):
    def run():
        from pairperm._cli import main

        flags = "--features-in-rows --samples samples.csv --seed 1 --report report.html"
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            with contextlib.suppress(SystemExit):
                main(["test", "genes.csv", *flags.split()])
            assert Path("report.html").exists()

    return seconds(run)


def expression_matrix(_):
    """20,000 genes × 120 samples and a sample sheet, from file to report; over the test alone"""
    samples = pd.DataFrame(
        [(f"{arm[0]}{n}", f"P{n}", arm) for arm in ("normal", "tumour") for n in range(60)],
        columns=["sample", "subject", "condition"],
    )
    genes = pd.Index([f"G{n}" for n in range(20_000)], name="gene")
    with tempfile.TemporaryDirectory() as folder:
        samples.to_csv(Path(folder, "samples.csv"), index=False)
        matrix = pd.DataFrame(np.vstack(_genes()).T, genes, samples["sample"].tolist())
        matrix.to_csv(Path(folder, "genes.csv"))
        (alone, _), (whole, peak) = in_new_process(_test_alone), in_new_process(_command, folder)
    row("numpy", f"{whole:.1f} s", f"{whole / alone:.2f} ×", f"{peak:.0f} MiB")
