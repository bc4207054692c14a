"""The tests by name. Each module here lists its own in METHODS, and is found without more ado."""

import importlib
import pkgutil
from typing import Any

from pairperm._errors import one_of
from pairperm._methods.shared.method import Method

_found = [
    method
    for module in pkgutil.iter_modules(__path__)
    if not module.ispkg
    for method in importlib.import_module(f"{__name__}.{module.name}").METHODS
]
METHODS: dict[str, Method] = {m.name: m for m in sorted(_found, key=lambda m: m.listed)}
DATA_METHODS = {name: method for name, method in METHODS.items() if method.variant is None}


def get_method(name: Any) -> Method:
    return DATA_METHODS[one_of("method", name, DATA_METHODS)]
