"""How many workers one driver can feed: a simulation, with a real Dask client and scheduler.

The workers are stand-ins. Each is a thread that sleeps as long as a core would take for its task,
and then returns results of the real size. The study is long enough to keep all busy for --seconds.
"""

import argparse
import functools
import logging
import tempfile
import time

import numpy as np
from distributed import Client, LocalCluster

import pairperm as pp
from pairperm._simulation.driver import condensing
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.folder.store import Packed, pack
from pairperm._simulation.table.totals import sums_of

SECONDS_FOR_A_RUN = 6e-6  # of 1,000 replicates at sizes (10, 10, 10), on one core
CELLS, BLOCK, PROCESSES = 100, 250, 2


@functools.cache
def some_blocks():
    """Return the tallies of 1,000 blocks of four tests with a power of one half, and their blob."""
    tallies = np.zeros((1_000, 4, 1, 4))
    tallies[..., 0] = np.random.default_rng(1).binomial(BLOCK, 0.5, tallies.shape[:-1])
    span = argparse.Namespace(start=0, stop=len(tallies) * BLOCK)
    return tallies, pack(span, tallies, BLOCK)[0].blob


def sleep_instead(self, bundles):
    spans, (tallies, blob) = [span for one in bundles for span in one.spans], some_blocks()
    runs = np.array([span.stop - span.start for span in spans])
    time.sleep(seconds := runs.sum() * SECONDS_FOR_A_RUN)
    sums = sums_of([tallies[:1]] * len(spans), [BLOCK] * len(spans), [BLOCK] * len(spans))
    scaled = type(sums)(*((one.T * (runs // BLOCK)).T for one in sums))
    sizes = runs * len(blob) // (len(tallies) * BLOCK)
    packed = [[Packed(s.start, s.stop, bytes(int(n)))] for s, n in zip(spans, sizes, strict=True)]
    return condensing.Condensed(scaled, packed * self.packs, [], seconds)


def become_a_stand_in():
    condensing.CondensingWorker.__call__ = sleep_instead


def feed(workers, seconds, stores):
    runs = round(workers * seconds / SECONDS_FOR_A_RUN / CELLS / BLOCK) * BLOCK
    design = {"sizes": [10, 10, 10], "delta": [n / CELLS for n in range(CELLS)]}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    cluster = LocalCluster(n_workers=PROCESSES, threads_per_worker=workers // PROCESSES, **local)
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        client.run(become_a_stand_in)
        tasks, make = [], Runner._tasks
        Runner._tasks = lambda *given: (tasks.append(0) or task for task in make(*given))
        start, cpu = time.perf_counter(), time.process_time()
        study = {"seed": 1, "runs": runs, "design": design}
        table = pp.simulate(study, "numpy", executor=client, out=folder if stores else None)
        elapsed, cpu = time.perf_counter() - start, time.process_time() - cpu
        Runner._tasks = make
    assert (table.runs == runs).all()
    print(
        f"{workers:,} workers, {'with' if stores else 'no'} folder: {elapsed:.0f} s for {seconds} s"
        f" of work each ({seconds / elapsed:.0%} busy); {len(tasks) / elapsed:.0f} tasks a second; "
        f"the driver and the scheduler used {cpu / elapsed:.0%} of a core",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workers", nargs="*", type=int, default=[128, 2_000])
    parser.add_argument("--seconds", type=int, default=240, help="of work for each worker")
    parser.add_argument("--folder", action="store_true", help="also store the results")
    given = parser.parse_args()
    for count in given.workers:
        feed(count, given.seconds, given.folder)
