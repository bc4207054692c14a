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

from pairperm._backends.interface.array import Array
from pairperm._backends.interface.compiling import CompilingBackend, Traced
from pairperm._backends.interface.plan import Plan
from pairperm._backends.interface.tree import Outline, map_arrays
from pairperm._backends.libraries.jax_cache import compile_cached
from pairperm._backends.libraries.jax_primitives import JaxPrimitives
from pairperm._backends.machine.versions import require_version
from pairperm._errors import InputError, UnavailableError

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


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # JAX has a bare assertion for a platform without its plugin
        asked = jax.config.jax_platforms
        remedy = (
            f"JAX_PLATFORMS asks for {asked!r}, which needs such a device and JAX's plugin for it. "
            "Unset it to use the CPU."
            if asked and asked != "cpu"
            else "Set JAX_PLATFORMS=cpu to use the CPU."
        )
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise UnavailableError(f"JAX is installed but cannot start ({cause}). {remedy}") from error


def _concrete(array: Array) -> jax.Array:
    if isinstance(array, jax.core.Tracer):
        raise InputError(
            "A test cannot run inside jax.jit, vmap or grad, since it reads its data on the host "
            "and compiles its own kernels. To test many data sets, call it once outside, on arrays "
            "of shape (subjects, features): all features are then tested in batches."
        )
    return array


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
        require_version("jax", jax.__version__)
        platform, number = device
        self._device = next(one for one in jax.devices(platform) if one.id == number)
        self._on_gpu = platform != "cpu"
        self.ops = JaxPrimitives(jnp, jax.scipy.special)
        self.ops.looks_up = not self._on_gpu
        self.device_name = self._device.device_kind if self._on_gpu else "CPU"
        if self._on_gpu:  # a card can be visible to a JAX that cannot compile for it
            with _starting(), self.scope():
                jax.jit(jnp.negative)(self.to_device(1.0)).block_until_ready()

    @staticmethod
    def current_device() -> tuple[str, int]:
        require_version("jax", jax.__version__)
        default = jax.config.jax_default_device
        if default is None or isinstance(default, str):
            with _starting():
                default = jax.local_devices(backend=default)[0]
        return default.platform, default.id

    @staticmethod
    def device_of(array: jax.Array) -> tuple[str, int]:
        return min((device.platform, device.id) for device in _concrete(array).devices())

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
            jax.disable_jit(False),  # op by op, a study would run for days
            jax.core.eval_context(),  # a caller's jit must not trace work on constant data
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

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(_concrete(array))

    @property
    def smallest_safe_number(self) -> float:
        return 0.0 if jax.config.jax_enable_x64 else float(np.finfo(np.float32).tiny)

    def synchronise(self) -> None:
        jax.block_until_ready(jax.live_arrays())

    def _free_memory(self) -> int | None:
        if not self._on_gpu:
            return None
        stats = self._device.memory_stats() or {}
        return int(stats.get("bytes_limit", 2 << 30) - stats.get("bytes_in_use", 0))

    def _is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
