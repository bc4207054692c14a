"""The command line on CuPy, with an emulated device that does no work: the host's share of a job.

The last line of output has NVRTC's seconds, and the numbers of programs, modules and kernels.
They leave out the one-line kernel that shows the device to be usable.
"""

import contextlib
import json
import os
import re
import sys
import time
from pathlib import Path

import numpy as np

os.environ["CUDA_ON_CPU_IDLE"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import cuda_on_cpu

# The share of continuous runs that the float32 screen leaves open, as measured on NumPy.
OPEN_SHARE = 2e-4
seen = {"nvrtc": 0.0, "programs": 0, "modules": 0, "kernels": 0}


def watch_the_compilers():
    from cupy.cuda import compiler

    from pairperm._backends.libraries import cupy_backend

    compile_source, trace = compiler._NVRTCProgram.compile, cupy_backend.trace

    def timed(program, *arguments):
        start = time.thread_time()  # which another thread's compiling does not lengthen
        result = compile_source(program, *arguments)
        seen["nvrtc"] += time.thread_time() - start
        kernels = len(re.findall(r"__global__ void (?!pairperm_probe)", program.src))
        seen["modules"] += kernels > 0
        seen["kernels"] += kernels
        return result

    def counted(*arguments):
        seen["programs"] += 1
        return trace(*arguments)

    compiler._NVRTCProgram.compile, cupy_backend.trace = timed, counted


def leave_runs_open():
    """An idle device gives zeros. Without open runs, redoing them would seem to cost nothing."""
    from pairperm._backends.libraries.cupy_backend import CupyBackend

    try:
        from pairperm._simulation.table.tallies import Field
    except ImportError:  # the commit of --versus
        from pairperm._simulation.tally import Field

    to_host, rng = CupyBackend.to_host, np.random.default_rng(1)

    def with_open_runs(backend, array):
        values = to_host(backend, array)
        if values.ndim == 4 and values.shape[-1] == len(Field):
            values[..., Field.UNDECIDED] = 1
        elif values.ndim == 2 and values.dtype == bool:
            values.flat[rng.integers(values.size, size=1 + int(values.size * OPEN_SHARE))] = True
        return values

    CupyBackend.to_host = with_open_runs


if __name__ == "__main__":
    from pairperm.__main__ import main

    cuda_on_cpu.install()
    watch_the_compilers()
    leave_runs_open()
    with contextlib.suppress(SystemExit):
        main()
    print(json.dumps(seen))
