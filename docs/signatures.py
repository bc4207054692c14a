"""A Griffe extension: the manual shows shared keywords spelled out, as help() does."""

import inspect

import griffe


class SpelledOut(griffe.Extension):
    def on_function(self, *, func, **_):
        if not any(str(decorator.value) == "spelled_out" for decorator in func.decorators):
            return
        written = list(func.parameters)[:-1]
        shared = list(inspect.signature(griffe.dynamic_import(func.path)).parameters.values())
        func.parameters = griffe.Parameters(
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
