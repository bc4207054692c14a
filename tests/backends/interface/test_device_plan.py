"""The shape of the work for a GPU, tested on the CPU. No GPU code runs here."""

import functools
import gc
import re

import cuda_on_cpu
import numpy as np
import pytest
from synthetic import TESTS, holey, sample, study

import pairperm as pp
from pairperm._backends import Plan, get_backend
from pairperm._backends.libraries.numpy_backend import NumpyBackend
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study
from pairperm._simulation.kernels.shapes import arrange

DESIGN = {"sizes": [10, 9, 11], "rho": [0, 0.5], "variance_ratio": [1, 2], "delta": [0, 0.5]}


def spy(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda *arguments: calls.append(arguments) or original(*arguments)
    )
    return calls


def test_cells_of_one_shape_share_a_large_call_and_keep_their_counts(backend, monkeypatch):
    keys = study(DESIGN, runs=1000, n_resamples=399, methods=["permutation", "kim"])
    expected = pp.simulate(keys, "numpy")
    monkeypatch.setenv("PAIRPERM_MEMORY_MB", "256")
    monkeypatch.setenv("PAIRPERM_THREADS", "1")
    transfers, calls = (spy(monkeypatch, get_backend(backend), name) for name in ("to_host", "run"))
    assert pp.simulate(keys, backend).equals(expected)
    tallies = [call for call in calls if call[0].__name__ == "tally_blocks"]
    assert [call[2].x.shape[:2] for call in tallies] == [(80, 100)]
    # The totals; then, if the screen left any run open, which ones and their decisions.
    assert len(transfers) in (1, 3)


@pytest.mark.usefixtures("emulated")
@pytest.mark.parametrize("design", [DESIGN, {"n": 12, "missing_x": 0.2, "missing_y": 0.2}])
def test_a_batch_waits_for_the_device_only_for_its_result(design, monkeypatch):
    transfers = spy(monkeypatch, get_backend("cupy"), "to_host")
    with cuda_on_cpu.meter() as cost:
        pp.simulate(study(design, runs=50, intervals=True), "cupy")
        TESTS["monte-carlo"](*holey(90, 20), backend="cupy")
    assert cost.synchronisations == len(transfers) > 0


@pytest.mark.usefixtures("emulated")
@pytest.mark.parametrize(
    "keys",
    [
        {"design": {"sizes": [10, 9, 11]}, "n_resamples": 399},
        {"design": {"sizes": [10, 9, 11]}, "n_resamples": 9},
        {"design": {"sizes": [10, 9, 11]}, "n_resamples": 399, "intervals": True},
        {"design": {"n": 12, "missing_x": 0.2, "missing_y": 0.2}, "n_resamples": 399},
    ],
)
@pytest.mark.filterwarnings("ignore:With n_resamples = 9")
def test_a_batch_fills_a_fair_part_of_its_memory_and_no_more(keys, monkeypatch):
    monkeypatch.setenv("PAIRPERM_MEMORY_MB", "16")
    with cuda_on_cpu.meter() as cost:
        pp.simulate(study(runs=6000, **keys), "cupy")
    assert 1 << 20 < cost.peak_bytes < 16 << 20


@pytest.mark.usefixtures("emulated")
def test_a_full_device_halves_the_batch(cupy, monkeypatch):
    keys, pool = study(DESIGN, runs=1000, n_resamples=399), cupy.get_default_memory_pool()
    device = get_backend("cupy")
    monkeypatch.setattr(device, "plan", device.plan)
    pool.free_all_blocks()
    pool.set_limit(pool.used_bytes() + (12 << 20))
    try:
        assert pp.simulate(keys, "cupy").equals(pp.simulate(keys, "numpy"))
    finally:
        pool.set_limit(0)
    assert device.plan.tile < 1 << 22


def test_a_batch_is_sized_from_free_memory(monkeypatch):
    device = NumpyBackend()
    monkeypatch.setattr(device, "_free_memory", lambda: 10 << 30)
    assert (device.plan.tile, device.plan.stops_early, device.threads()) == (1 << 28, False, 1)
    monkeypatch.setenv("PAIRPERM_MEMORY_MB", "64")
    assert device.plan.tile == 1 << 21


def test_running_out_of_memory_halves_the_batch(monkeypatch):
    host, keys, data = get_backend("numpy"), study(DESIGN, runs=1000), holey(90, 200)
    expected = pp.simulate(keys, "numpy"), TESTS["monte-carlo"](*data, backend="numpy").pvalue
    count, room, large = host.ops.count, 5000, Plan(1).filling(32 << 20)

    def cramped(*flags):
        if flags[0].size > room:
            raise MemoryError
        return count(*flags)

    monkeypatch.setattr(host.ops, "count", cramped)
    monkeypatch.setattr(host, "plan", large)
    assert pp.simulate(keys, "numpy").equals(expected[0])
    assert host.plan.tile <= large.tile // 64
    host.plan = large
    assert np.array_equal(TESTS["monte-carlo"](*data, backend="numpy").pvalue, expected[1])
    room = 0
    with pytest.raises(pp.UnavailableError, match="out of memory"):
        pp.simulate(keys, "numpy")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def test_jax_compiles_for_each_shape_and_not_for_each_cell_or_seed(jax):
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: (
            event.endswith("backend_compile_duration") and compiled.append(event)
        )
    )
    pp.simulate(study(DESIGN, methods="maritz"), "jax")
    assert len(compiled) == 2  # the generator and the tests
    pp.simulate(study(DESIGN | {"rho": [0.1, 0.2]}, methods="maritz", seed=99), "jax")
    assert len(compiled) == 2
    assert not jax.config.jax_enable_x64
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.thorough
def test_jax_functions_lower_for_cuda_with_full_precision_products(jax, monkeypatch):
    device, modules = get_backend("jax"), {}
    host = get_backend("numpy")

    def export_then_run_on_the_host(kernel, static, *arrays):
        with device.scope():
            jitted = jax.jit(functools.partial(kernel, device.ops, static))
            modules[len(modules), kernel.__name__] = jax.export.export(jitted, platforms=["cuda"])(
                *arrays
            ).mlir_module()
        with host.scope():
            return kernel(host.ops, static, *arrays)

    monkeypatch.setenv("PAIRPERM_MEMORY_MB", "256")
    monkeypatch.setattr(host, "run", export_then_run_on_the_host)
    for design in ({"sizes": [6, 4, 5]}, {"n": 9, "missing_x": 0.3}):
        pp.simulate(study(design, runs=20, methods=["permutation", "derrick", "maritz"]), "numpy")
    for name in ("exact", "monte-carlo", "crossed"):
        TESTS[name](
            *sample((6, 4, 5), features=(2,)), backend="numpy", dtype="float32"
        ).adjusted_pvalue("max-t")
    assert {"_generate", "tally_blocks", "_count", "_cross", "_search", "_count_maxima"} <= {
        name for _, name in modules
    }
    products = re.findall(r"stablehlo\.dot_general.*", "\n".join(modules.values()))
    assert any("f32" in product for product in products)
    assert all("[HIGHEST, HIGHEST]" in product for product in products)
    assert not any("callback" in module for module in modules.values())


def test_jax_frees_what_it_compiled_for_earlier_sizes(jax, monkeypatch):
    from jax.extend.backend import get_backend as client

    monkeypatch.setattr("pairperm._backends.interface.compiling._MOST_KEPT", 2)
    monkeypatch.setattr(get_backend("jax"), "_programs", type(get_backend("jax")._programs)())
    live = []
    for size in range(3, 9):
        pp.random_signs(5, size, backend="jax")
        gc.collect()
        live.append(len(client().live_executables()))
    assert live[0] < live[1] == live[-1]


def test_jax_keeps_compiled_code_on_disk_and_leaves_the_callers_settings(
    jax, monkeypatch, tmp_path
):
    events, before = [], dict(jax.config.values)
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

    def hits(folder):
        monkeypatch.setenv("PAIRPERM_CACHE", str(folder))
        get_backend("jax")._programs.clear()
        events.clear()
        assert np.array_equal(*(pp.random_signs(7, 9, rng=1, backend=b) for b in ("jax", "numpy")))
        return sum(event.endswith("cache_hits") for event in events)

    assert [hits(tmp_path), hits(tmp_path), hits("off")] == [0, 1, 0]
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(b"cut short")
    assert [hits(tmp_path) for _ in range(3)] == [0, 0, 1]
    assert jax.config.values == before


def test_many_threads_share_the_memory_of_a_few():
    tiles = {threads: Plan(1 << 19).on_threads(threads).tile for threads in (1, 8, 9, 24, 32)}
    assert tiles[1] == tiles[8] == 1 << 19
    assert all(threads * tile <= 8 * tiles[8] for threads, tile in tiles.items())


def test_a_costly_method_gets_smaller_calls():
    plan, blocks = Plan(1).filling(15 << 30), []
    for method in ("permutation", "mixed-model-permuted"):
        keys = study(methods=method, runs=10**8, n_resamples=1000)
        [shape] = arrange(make_experiment(load_study(keys), 1), plan, 1)
        blocks.append(shape.layout.blocks)
    assert blocks[0] > 500 and blocks[1] <= 64


def test_the_memory_of_a_device_does_not_size_what_the_host_sorts(monkeypatch):
    monkeypatch.setenv("PAIRPERM_MEMORY_MB", "16000")
    x, y = np.random.default_rng(1).normal(size=(2, 12, 1500))
    result = pp.permutation_test(x, y, resampling="monte-carlo", rng=1, backend="numpy")
    transfers = spy(monkeypatch, get_backend("numpy"), "to_host")
    result.confidence_interval()
    assert 10 << 20 < max(array.nbytes for [array] in transfers) < 40 << 20


@pytest.mark.usefixtures("cupy")
def test_a_later_process_borrows_the_kernels_that_it_shares(tmp_path, monkeypatch):
    from pairperm._backends.libraries.fusion import modules

    def new_kernels(sizes):
        monkeypatch.setattr(modules, "_owners", {})
        modules._recall_modules.cache_clear()
        get_backend("cupy")._programs.clear()
        before, keys = set(tmp_path.rglob("*.cu")), study({"sizes": sizes}, methods="kim")
        assert pp.simulate(keys, "cupy").equals(pp.simulate(keys, "numpy"))
        return sum(p.read_text().count("__global__") for p in set(tmp_path.rglob("*.cu")) - before)

    monkeypatch.setenv("PAIRPERM_CACHE", str(tmp_path))
    first = new_kernels([12, 9, 7])
    assert new_kernels([25, 14, 6]) <= first / 4
    for path in tmp_path.rglob("*.cu"):
        path.write_text(path.read_text()[:-9])
    new_kernels([12, 9, 7])
