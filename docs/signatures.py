"""A Griffe extension: the manual shows shared keywords and shared text as help() does."""

import inspect
import re

import griffe


class SpelledOut(griffe.Extension):
    def on_function(self, *, func, **_):
        decorators = {str(decorator.value) for decorator in func.decorators}
        if "spelled_out" in decorators:
            func.parameters, func.overloads = _spelled_out(func), None
        if "with_shared_text" in decorators:
            func.docstring.value = griffe.dynamic_import(func.path).__doc__
        if func.docstring and "See Also" in func.docstring.value:
            func.docstring.value = re.sub(
                r"(?<=See Also\n--------\n)(.+\n?)+", _as_links, func.docstring.value
            )


def _as_links(section):
    return re.sub(r"(?m)^(\w+) : ", r"- [`\1`][pairperm.\1]: ", section[0])


def _spelled_out(func):
    written = list(func.parameters)[:-1]
    shared = list(inspect.signature(griffe.dynamic_import(func.path)).parameters.values())
    return griffe.Parameters(
        *written,
        *(
            griffe.Parameter(
                keyword.name,
                annotation=inspect.formatannotation(keyword.annotation),
                kind=griffe.ParameterKind.keyword_only,
                default=repr(keyword.default),
            )
            for keyword in shared[len(written) :]
        ),
    )
