"""The tests by name. Each module here lists its own in METHODS, and is found without more ado."""

import importlib
import pkgutil
from typing import Any

from pairperm._errors import one_of
from pairperm._methods.shared.borrowed_law import with_a_borrowed_law
from pairperm._methods.shared.method import Method

_found = [
    method
    for module in pkgutil.iter_modules(__path__)
    if not module.ispkg
    for method in importlib.import_module(f"{__name__}.{module.name}").METHODS
]
METHODS: dict[str, Method] = {m.name: m for m in sorted(_found, key=lambda m: m.listed)}
DATA_METHODS = {name: method for name, method in METHODS.items() if method.variant is None}
# For each t or z test, by that test's name.
PERMUTED = {
    name: with_a_borrowed_law(one) for name, one in DATA_METHODS.items() if not one.resampling
}
METHODS |= {method.name: method for method in PERMUTED.values()}


def get_method(name: Any) -> Method:
    return METHODS[one_of("method", name, [n for n, one in METHODS.items() if one.variant is None])]
