"""Check the docstring of each public function and method against the numpydoc standard."""

import inspect
import sys

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

import pairperm as pp

# Summaries start on the line of the quotes, and extended summaries and examples are optional.
IGNORED = {"GL01", "GL02", "ES01", "EX01"}


def problems(name, function, is_method):
    ignored = IGNORED | ({"SA01"} if is_method else set())
    for code, message in validate(f"pairperm.{name}")["errors"]:
        # A description may start with a quoted value, or with the name of x or y.
        if code not in ignored | {"PR08", "SA03"}:
            yield f"{name}: {message}"
    if not is_method and not get_doc_object(function)["Raises"]:
        yield f"{name}: There is no section Raises."


def public_functions():
    for name in pp.__all__:
        value = getattr(pp, name)
        if inspect.isfunction(value):
            yield name, value, False
        elif inspect.isclass(value):
            for key, method in vars(value).items():
                if inspect.isfunction(method) and not key.startswith(("_", "model_")):  # pydantic's
                    yield f"{name}.{key}", method, True


if __name__ == "__main__":
    functions = list(public_functions())
    found = [problem for function in functions for problem in problems(*function)]
    print(*found, f"Checked {len(functions)} docstrings; {len(found)} problems.", sep="\n")
    sys.exit(bool(found) or not functions)
