"""Compiling less: padded sizes, open runs on the host, and work on what comes next."""

import re
import threading
import time

import pytest
from synthetic import study

import pairperm as pp
from pairperm import _progress
from pairperm._backends import Plan, get_backend
from pairperm._backends.interface.compiling import CompilingBackend, Traced
from pairperm._backends.interface.tree import arrays_in
from pairperm._methods import METHODS

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*not missing at random", "ignore:Most runs have no"
)
HOST = get_backend("numpy")
FIXED = {"sizes": [[5, 3, 4], [9, 2, 2], [4, 8, 3], [6, 6, 6]], "delta": 0.7, "variance_ratio": 2}
GAPS = {"n": [9, 14, 23], "missing_x": 0.3, "missing_y": [0, 0.2], "missing_dependence": 0.4}
BOTH_CONDITIONS = [name for name in METHODS if not re.search("one-arm|proportions|permuted", name)]
BOTH_CONDITIONS += ["derrick-permuted"]


def as_if_compiled(monkeypatch):
    monkeypatch.setattr(HOST, "plan", Plan(1 << 18, warms_up=True))
    monkeypatch.setattr(HOST.ops, "peek_largest", lambda _: None)


def calls_of(monkeypatch, device):
    """For each kernel, the distinct programs that it was run as."""
    found, run = {}, device.run

    def watch(kernel, static, *arrays):
        shapes = [one.shape for one in arrays_in(arrays)]
        found.setdefault(kernel.__name__, set()).add((static, repr(shapes)))
        return run(kernel, static, *arrays)

    monkeypatch.setattr(device, "run", watch)
    return found


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        (FIXED, {"methods": BOTH_CONDITIONS, "intervals": True}),
        (FIXED | {"round_to": 0.5, "distribution": ["t", "chi-square"]}, {}),
        (
            {"sizes": [[5, 0, 0], [0, 4, 6], [3, 7, 0], [8, 0, 2]], "distribution": "ordinal"},
            {"methods": ["permutation", "derrick", "mixed-model", "relative-effect"]},
        ),
        ({"sizes": [[5, 3, 0], [6, 0, 4], [9, 2, 0]]}, {"methods": "one-arm-wald"}),
        (GAPS | {"distribution": ["asymmetric-laplace", "binary"]}, {"methods": BOTH_CONDITIONS}),
    ],
)
@pytest.mark.filterwarnings("ignore:design.sizes")
def test_padded_sizes_share_one_program_and_keep_their_counts(design, keys, monkeypatch):
    keys = study(design, runs=60, alpha=[0.05, 0.4], **keys)
    expected = pp.simulate(keys, "numpy").drop(columns="width", errors="ignore")
    as_if_compiled(monkeypatch)
    programs = calls_of(monkeypatch, HOST)
    assert pp.simulate(keys, "numpy")[list(expected)].equals(expected)
    assert len(programs["tally_blocks"]) == 1


@pytest.mark.parametrize("design", [FIXED, GAPS])
def test_padded_sizes_on_each_backend(backend, design):
    keys = study(design, runs=60, methods=["permutation", "lin-stivers"])
    assert pp.simulate(keys, backend).equals(pp.simulate(keys, "numpy"))


def test_a_long_study_gets_its_exact_sizes(monkeypatch):
    as_if_compiled(monkeypatch)
    monkeypatch.setattr(Plan, "compiling", 100)
    programs = calls_of(monkeypatch, HOST)
    pp.simulate(study(GAPS | {"missing_y": 0.2}), "numpy")
    assert len(programs["tally_blocks"]) == 3


@pytest.mark.parametrize("missing", [0, 0.25])
def test_a_search_for_a_sample_size_needs_one_program_for_each_method(missing, monkeypatch):
    keys = {"rho": 0.3, "missing": missing, "runs": 2000, "rng": 1, "backend": "numpy"}
    expected = pp.sample_size(0.6, **keys)
    as_if_compiled(monkeypatch)
    programs = calls_of(monkeypatch, HOST)
    assert pp.sample_size(0.6, **keys) == expected
    assert (len(programs["_generate"]), len(programs["tally_blocks"])) == (1, 2)


def test_open_runs_go_to_the_host_until_that_has_cost_a_compilation(backend, monkeypatch):
    device, design = get_backend(backend), {"sizes": [4, 3, 3], "round_to": 1, "delta": 1}
    keys = study(design, methods="permutation", alpha=[0.05, 0.2])
    expected, programs = pp.simulate(keys, "numpy"), calls_of(monkeypatch, device)
    monkeypatch.setattr(device, "compile_seconds", 1e6)
    assert pp.simulate(keys, backend).equals(expected)
    assert ("decide_runs" in programs) == (device is HOST)
    monkeypatch.setattr(device, "compile_seconds", 1e-6)
    assert pp.simulate(keys, backend).equals(expected)
    assert "decide_runs" in programs


class SlowCompiler(CompilingBackend):
    name = "slow"

    def __init__(self, compiling):
        super().__init__(None)
        self.compiling, self.traces = compiling, 0

    def _trace(self, function, outlines):
        self.traces += 1
        return Traced(None, lambda: self.compiling() or (lambda *arrays: function(None, *arrays)))


def echo(ops, static):
    return static


def test_programs_compile_side_by_side_and_once():
    meeting = threading.Barrier(2, timeout=30)
    device = SlowCompiler(lambda: meeting.wait() and None)
    device.prepare(echo, "first")
    device.ahead(lambda: device.prepare(echo, "next"))
    assert [device.run(echo, name) for name in ("first", "next")] == ["first", "next"]
    assert device.traces == 2


def test_a_failed_compilation_is_tried_again():
    failures = [MemoryError()]

    def compiling():
        if failures:
            raise failures.pop()

    device = SlowCompiler(compiling)
    with pytest.raises(MemoryError):
        device.run(echo, 1)
    assert device.run(echo, 1) == 1


def test_the_next_shape_is_prepared_while_the_first_runs(monkeypatch):
    asked = []
    monkeypatch.setattr(HOST, "ahead", lambda work: asked.append(work.args[1].layout.sizes))
    pp.simulate(study(FIXED), "numpy")
    assert set(asked) == set(map(tuple, FIXED["sizes"][1:]))


def test_progress_says_when_it_waits_for_a_compiler(monkeypatch, capsys):
    monkeypatch.setattr("pairperm._backends.interface.compiling._QUIET_SECONDS", 0)
    token = _progress.write_lines.set(True)
    with _progress.progress("Simulating", 1):
        SlowCompiler(lambda: time.sleep(0.3)).run(echo, 1)
    _progress.write_lines.reset(token)
    assert capsys.readouterr().err == "Simulating: compiling for slow\n"


def test_a_long_study_on_numpy_names_the_quicker_choice_once(monkeypatch, capsys):
    pp.simulate(study(FIXED), "numpy")
    assert not capsys.readouterr().err
    monkeypatch.setattr(_progress, "_LONG", 1e-6)
    pp.simulate(study(FIXED, runs=2000), "numpy")
    assert capsys.readouterr().err.count('The backend "auto"') == 1


def test_figures_can_be_left_out(cli, tmp_path):
    (tmp_path / "s.toml").write_text("runs = 50\n[design]\nsizes = [5, 4, 4]")
    code, out, _ = cli("simulate", tmp_path / "s.toml", "--out", tmp_path / "out", "--no-figures")
    assert (code, "Type-I error" in out) == (0, True)
    assert not list(tmp_path.glob("out/*.p*"))
