"""JAX, compiled, on one of its devices."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from pairperm._backends.compiling import CompilingBackend
from pairperm._backends.jax_cache import compile_cached
from pairperm._backends.jax_primitives import JaxPrimitives
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array

# XLA would stop at 256 bits, even where the processor has wider vectors.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


class JaxBackend(CompilingBackend):
    name = "jax"
    version = jax.__version__
    _cpu_plan = Plan(1 << 18, warms_up=True, lanes=32)

    def __init__(self, device: tuple[str, int]) -> None:
        super().__init__(device)
        platform, number = device
        self._device = next(one for one in jax.devices(platform) if one.id == number)
        self._on_gpu = platform != "cpu"
        self.ops = JaxPrimitives(jnp, jax.scipy.special)
        self.ops.looks_up = not self._on_gpu
        self.device_name = self._device.device_kind if self._on_gpu else "CPU"

    @staticmethod
    def current_device() -> tuple[str, int]:
        default = jax.config.jax_default_device
        if default is None or isinstance(default, str):
            default = jax.local_devices(backend=default)[0]
        return default.platform, default.id

    @staticmethod
    def device_of(array: Array) -> tuple[str, int]:
        return min((device.platform, device.id) for device in array.devices())

    @staticmethod
    def count_gpus() -> int:
        return sum(device.platform == "gpu" for device in jax.local_devices())

    @contextmanager
    def scope(self) -> Iterator[None]:
        # These hold for this thread alone. Without "highest", a GPU multiplies float32 as TF32.
        with (
            jax.default_device(self._device),
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
        ):
            yield

    def _compile(self, function: Callable[..., Any], arrays: Any) -> Callable[..., Any]:
        lowered = jax.jit(functools.partial(function, self.ops)).lower(*arrays)
        return compile_cached(lowered, {} if self._on_gpu else _CPU_OPTIONS)

    def to_device(self, values: Any) -> Array:
        with self.scope():
            return jax.device_put(np.asarray(values), self._device)

    def synchronise(self) -> None:
        jax.block_until_ready(jax.live_arrays())

    def _free_memory(self) -> int | None:
        if not self._on_gpu:
            return None
        stats = self._device.memory_stats() or {}
        return int(stats.get("bytes_limit", 2 << 30) - stats.get("bytes_in_use", 0))

    def _is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
