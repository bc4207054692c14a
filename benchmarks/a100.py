"""JAX's kernels compiled for an A100 that is not there. Nothing runs on it. Fails past a limit.

`nox -s a100` installs XLA's CUDA compiler and runs this.
"""

import functools
import os
import re
import sys
from unittest import mock

import jax
from gpu_budget import WORKLOADS, B
from jax.experimental import topologies
from measure import row

from pairperm._backends import get_backend

A100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA A100"
gpu_device_info {
  threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: 2048
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  core_count: 108  fpus_per_core: 64
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000  l2_cache_size: 41943040  clock_rate_ghz: 1.41
  device_memory_size: 42949672960  registers_per_core_limit: 65536
  registers_per_block_limit: 65536  cuda_compute_capability { major: 8 }
}
"""
MEMORY_MB, MOST_KERNELS = 4096, 250


def compiled_kernels(workload, sharding):
    """Each kernel of the workload for the A100. The CPU computes what the next one needs."""
    backend, compiled = get_backend("jax"), []
    on_cpu = backend._trace

    def compile_for_both(function, arrays):
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arrays
        )
        with jax.default_device(None):
            compiled.append(
                jax.jit(functools.partial(function, backend.ops)).lower(*shapes).compile()
            )
        return on_cpu(function, arrays)

    backend._programs.clear()
    with (
        mock.patch.object(backend, "_trace", compile_for_both),
        mock.patch.object(backend.ops, "looks_up", False),  # as on a GPU
    ):
        workload.answers("jax")
    return compiled


def is_sound(workload, sharding):
    compiled = compiled_kernels(workload, sharding)
    text = "\n".join(kernel.as_text() for kernel in compiled)
    kernels = len(re.findall(r" (?:fusion|custom-call|sort)\(", text))
    products = re.findall(r"= \(?f32.*(?: dot\(|__cublas).*", text)
    exact = all(len(re.findall("highest", product, re.IGNORECASE)) >= 2 for product in products)
    temporary = max(kernel.memory_analysis().temp_size_in_bytes for kernel in compiled)
    statistics = workload.cells * workload.runs * B
    row(
        workload.name,
        f"{kernels} ≤ {MOST_KERNELS}",
        f"{temporary / statistics:.1f} ≤ {workload.most_memory}",
        f"{len(products)}, {'full' if exact else 'REDUCED'}",
    )
    return exact and kernels <= MOST_KERNELS and temporary <= workload.most_memory * statistics


if __name__ == "__main__":
    os.environ |= {"PAIRPERM_MEMORY_MB": str(MEMORY_MB), "PAIRPERM_THREADS": "1"}
    jax.config.update("jax_platforms", "cpu")
    topology = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    print("Temporary bytes are for each run × replicate. Products are those in float32.")
    row("", "kernels", "temporary", "products")
    if not all([is_sound(workload, sharding) for workload in WORKLOADS]):  # noqa: C419
        sys.exit("A limit is exceeded, or a product has reduced precision.")
