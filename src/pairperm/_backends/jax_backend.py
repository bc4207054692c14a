"""JAX, compiled, on one of its devices."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax.experimental import checkify

from pairperm._backends.compiling import CompilingBackend, Traced
from pairperm._backends.jax_cache import compile_cached
from pairperm._backends.jax_primitives import JaxPrimitives
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array
from pairperm._backends.tree import Outline, map_arrays
from pairperm._errors import InputError

# XLA would stop at 256 bits, even where the processor has wider vectors.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# XLA would write the terms of each sum to memory and hand them to a library. Short sums along an
# axis before the last are several times as quick if they stay fused with their terms.
_FUSED_SUMS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}


@functools.cache
def _fused_sums() -> dict[str, Any]:
    try:
        jax.jit(lambda: None).lower().compile(_FUSED_SUMS)
    except jax.errors.JaxRuntimeError:  # this version of XLA does not have the option
        return {}
    return _FUSED_SUMS


def _checked(compiled: Callable[..., Any], *arrays: Any) -> Any:
    error, results = compiled(*arrays)
    if message := error.get():
        raise InputError(message.removesuffix(" (`check` failed)"))
    return results


class JaxBackend(CompilingBackend):
    name = "jax"
    version = jax.__version__
    ops: JaxPrimitives
    compile_seconds = 3.0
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

    def _trace(self, function: Callable[..., Any], outlines: Any) -> Traced:
        place = jax.sharding.SingleDeviceSharding(self._device)
        given = map_arrays(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), outlines
        )
        self.ops.has_short_sums = False  # one kernel is traced at a time
        traced = jax.jit(kernel := functools.partial(function, self.ops)).trace(*given)
        results = map_arrays(Outline.of, traced.out_info)
        has_checks, fuses_sums = bool(traced.jaxpr.effects), self.ops.has_short_sums
        lowered = jax.jit(checkify.checkify(kernel)).lower(*given) if has_checks else traced.lower()

        def build() -> Callable[..., Any]:
            options = {} if self._on_gpu else _CPU_OPTIONS | (_fused_sums() if fuses_sums else {})
            compiled = compile_cached(lowered, options)
            return functools.partial(_checked, compiled) if has_checks else compiled

        return Traced(results, build)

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
