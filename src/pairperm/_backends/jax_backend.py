"""JAX, compiled, on its default device."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from pairperm._backends.backend import Backend
from pairperm._backends.jax_primitives import JaxPrimitives
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array


class JaxBackend(Backend):
    name = "jax"
    version = jax.__version__

    def __init__(self) -> None:
        plan = Plan(1 << 17, warms_up=True, lanes=32)
        super().__init__(JaxPrimitives(jnp, jax.scipy.special), plan)
        self._default = jax.local_devices()[0]
        self._on_gpu = self._default.platform != "cpu"
        self.device_name = self._default.device_kind if self._on_gpu else "CPU"
        self._dispatch = threading.Lock()
        self._compiled: dict[Hashable, Any] = {}

    @contextmanager
    def scope(self) -> Iterator[None]:
        # These hold for this thread alone. Without "highest", a GPU multiplies float32 as TF32.
        with (
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
        ):
            yield

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        key = (kernel, static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
        with self.scope():
            # The lock keeps two threads from compiling the same shape.
            with self._dispatch:
                if key not in self._compiled:
                    jitted = jax.jit(functools.partial(kernel, self.ops, static))
                    self._compiled[key] = jitted.lower(*arrays).compile()
            return self._compiled[key](*arrays)

    def to_device(self, values: Any) -> Array:
        with self.scope():
            return jax.device_put(np.asarray(values))

    def like(self, values: np.ndarray, model: Array) -> Array:
        with self.scope():
            return jax.device_put(values, min(model.devices(), key=lambda device: device.id))

    def synchronise(self) -> None:
        jax.block_until_ready(jax.live_arrays())

    def _free_memory(self) -> int | None:
        if not self._on_gpu:
            return None
        stats = self._default.memory_stats() or {}
        return int(stats.get("bytes_limit", 2 << 30) - stats.get("bytes_in_use", 0))

    def _is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
