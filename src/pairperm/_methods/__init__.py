"""The tests by name. Each module here lists its own in METHODS, and is found automatically."""

import importlib
import pkgutil
from collections.abc import Iterable
from typing import Any

from pairperm._errors import one_of
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.t_tests import PermutationVersion, TTest


def registered(methods: Iterable[Method]) -> dict[str, Method]:
    """Check some methods, and add the permutation version of each t or z test."""
    found = sorted(methods, key=lambda method: method.listed)
    for method in found:
        method.check_function()
    found += [PermutationVersion.of(method) for method in found if isinstance(method, TTest)]
    by_name = {method.name: method for method in found}
    if twice := [method.name for method in found if by_name[method.name] is not method]:
        raise TypeError(f"More than one method is named {twice[0]!r}.")
    return by_name


METHODS = registered(
    method
    for module in pkgutil.iter_modules(__path__)
    if not module.ispkg
    for method in importlib.import_module(f"{__name__}.{module.name}").METHODS
)
# The permutation versions, by the names of their t or z tests.
PERMUTED = {method.base.name: method for method in METHODS.values() if method.base is not method}
DATA_METHODS = {name: one for name, one in METHODS.items() if one.base is one and not one.variant}


def get_method(name: Any) -> Method:
    return METHODS[one_of("method", name, [n for n, one in METHODS.items() if one.variant is None])]
