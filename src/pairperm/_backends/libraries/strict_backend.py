"""array-api-strict on a second, pretend device: slow, and fails on anything off the standard."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import array_api_strict
import numpy as np
import scipy.special

from pairperm._backends.interface.array import Array
from pairperm._backends.interface.backend import Backend
from pairperm._backends.interface.plan import Plan
from pairperm._backends.interface.primitives import Primitives


class StrictBackend(Backend):
    name = "array-api-strict"
    version = array_api_strict.__version__
    _cpu_plan = Plan(1 << 17)

    def __init__(self, device: Any) -> None:
        super().__init__(device)

        def through_host(function: Callable[..., np.ndarray]) -> Callable[..., Array]:
            return lambda *arrays: self.to_device(function(*map(self.to_host, arrays)))

        names = ("betainc", "ndtri")
        special = SimpleNamespace(
            **{name: through_host(getattr(scipy.special, name)) for name in names}
        )
        self.ops = Primitives(array_api_strict, special, device)

    @staticmethod
    def current_device() -> Any:
        return array_api_strict.Device("device1")

    @staticmethod
    def device_of(array: Array) -> Any:
        return array.device

    def to_host(self, array: Any) -> np.ndarray:
        return np.array(np.from_dlpack(array.to_device(array_api_strict.Device("CPU_DEVICE"))))
