"""Work runs on the device of the inputs, else on the library's current one at that call."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np, pairperm as pp
from pairperm._backends.interface.compiling import CompilingBackend
{setup}
used, run = set(), CompilingBackend.run

def watch(self, *arguments):
    from pairperm._backends.interface.tree import arrays_in
    result = run(self, *arguments)
    used.update(array.device.id for array in arrays_in(result))
    return result

def devices(call):
    used.clear()
    call()
    return sorted(used)

CompilingBackend.run = watch
x, y = np.arange(16.0).reshape(8, 2) ** 2, np.ones((8, 2))
keys = dict(seed=1, runs=600, methods="paired-t", design=dict(sizes=[4, 0, 0]))
simulate = lambda: pp.simulate(keys, NAME)
on_second = put(x, 1), put(y, 1)
print(devices(lambda: pp.kim_test(x, y, backend=NAME)), devices(lambda: pp.kim_test(*on_second)))
with current(1):
    print(devices(lambda: pp.kim_test(x, y, backend=NAME)), devices(simulate))
    print(devices(lambda: pp.kim_test(put(x, 0), y)), pp.random_signs(2, 2, backend=NAME).device.id)
print(devices(simulate), pp.kim_test(*on_second).pvalue.device.id)
"""
JAX = """
import jax
NAME = "jax"
put = lambda values, number: jax.device_put(values, jax.devices()[number])
current = lambda number: jax.default_device(jax.devices()[number])
"""
CUPY = """
import cupy
NAME, current = "cupy", cupy.cuda.Device
def put(values, number):
    with current(number):
        return cupy.asarray(values)
"""


def devices_used(setup, **environment):
    command = [sys.executable, "-c", SCRIPT.format(setup=setup)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


EXPECTED = ["[0] [1]", "[1] [1]", "[0] 1", "[0] 1"]


def test_on_jax():
    pytest.importorskip("jax")
    two = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2", "PAIRPERM_THREADS": "2"}
    assert devices_used(JAX, **two) == EXPECTED


@pytest.mark.usefixtures("emulated")
def test_on_cupy():
    assert devices_used(CUPY, CUDA_ON_CPU_DEVICES="2") == EXPECTED
