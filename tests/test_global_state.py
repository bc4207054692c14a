"""No call leaves a setting of the process changed, even when calls overlap."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
from synthetic import sample, study

import pairperm as pp
from pairperm._plots.style import figure_style


def state():
    settings = {name: mpl.rcParams[name] for name in mpl.rcParams if name != "backend"}
    return list(warnings.filters), warnings.showwarning, settings, list(sys.path), np.geterr()


def test_studies_with_own_code_and_reports_on_threads(tmp_path):
    (tmp_path / "slow_parts.py").write_text(
        "import time\n"
        "def test(xp, x, y, alternative):\n"
        "    import slow_aid\n"
        "    time.sleep(0.01)\n"
        "    return xp.abs(x[..., 0]) * slow_aid.SCALE\n"
    )
    (tmp_path / "slow_aid.py").write_text("SCALE = 0.1")
    (tmp_path / "s.toml").write_text(
        "runs = 20\nmethods = 'slow_parts:test'\n[design]\nsizes = [4, 3, 3]"
    )
    result = pp.permutation_test(*sample((6, 4, 5)), backend="numpy")
    jobs = [lambda: pp.simulate(tmp_path / "s.toml", "numpy"), lambda: pp.report(result).html()]
    pp.simulate(study(), "numpy"), jobs[1]()  # libraries add filters of their own as they load
    before = state()
    with ThreadPoolExecutor(4) as pool:
        for future in [pool.submit(job) for job in jobs * 3]:
            future.result()
    assert state() == before


def test_the_style_is_taken_back_when_the_first_to_enter_leaves_first():
    before, entered, left = state(), threading.Event(), threading.Event()

    def second():
        with figure_style():
            entered.set()
            left.wait(30)
            return mpl.rcParams["font.size"]

    with ThreadPoolExecutor(1) as pool:
        with figure_style():
            future = pool.submit(second)
            entered.wait(30)
        left.set()
    assert (future.result(), state()) == (9, before)
