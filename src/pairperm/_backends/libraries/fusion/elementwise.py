"""The array API's elementwise functions as C expressions, under NumPy's rules for types."""

from typing import Any

import numpy as np

from pairperm._backends.libraries.fusion import graph
from pairperm._backends.libraries.fusion.graph import Node, Op, UntraceableError

_AS_IN_C = (
    "acos", "acosh", "asin", "asinh", "atan", "atanh", "cos", "cosh", "exp", "expm1",
    "log", "log10", "log1p", "log2", "sin", "sinh", "sqrt", "tan", "tanh",
)  # fmt: skip
_OPERATORS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/",
    "equal": "==", "not_equal": "!=", "less": "<", "less_equal": "<=",
    "greater": ">", "greater_equal": ">=", "logical_and": "&&", "logical_or": "||",
    "bitwise_and": "&", "bitwise_or": "|", "bitwise_xor": "^",
    "bitwise_left_shift": "<<", "bitwise_right_shift": ">>",
}  # fmt: skip
# For all types, or for some kinds: floats, signed and unsigned integers, booleans.
TEMPLATES: dict[str, str | dict[str, str]] = {
    **{name: f"{name}({{0}})" for name in _AS_IN_C},
    **{name: f"{name}({{0}}, {{1}})" for name in ("atan2", "copysign", "hypot")},
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
    **{name: {"f": f"{name}({{0}})", "iub": "{0}"} for name in ("ceil", "floor", "trunc")},
    "abs": {"f": "fabs({0})", "i": "{0} < 0 ? -{0} : {0}", "ub": "{0}"},
    "bitwise_invert": {"b": "!{0}", "iu": "~{0}"},
    "floor_divide": {"iu": "{1} ? {0} / {1} - ({0} % {1} && ({0} < 0) != ({1} < 0)) : 0"},
    "isfinite": {"f": "isfinite({0})", "iub": "true"},
    "isinf": {"f": "isinf({0})", "iub": "false"},
    "isnan": "{0} != {0}",
    "logical_not": "!{0}",
    "logical_xor": "!{0} != !{1}",
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "pow": {"f": "pow({0}, {1})"},
    "remainder": {"iu": "{1} ? {0} % {1} + ({0} % {1} && ({0} < 0) != ({1} < 0)) * {1} : 0"},
    "round": {"f": "rint({0})"},
    "sign": "{0} != {0} ? {0} : ({0} > 0) - ({0} < 0)",
    "square": "{0} * {0}",
}
C_TYPES = {
    "bool": "bool", "float32": "float", "float64": "double",
    "int8": "signed char", "int16": "short", "int32": "int", "int64": "long long",
    "uint8": "unsigned char", "uint16": "unsigned short", "uint32": "unsigned",
    "uint64": "unsigned long long",
}  # fmt: skip

Operand = Node | bool | int | float


def checked(dtype: Any) -> np.dtype:
    if np.dtype(dtype).name not in C_TYPES:
        raise UntraceableError(f"the type {dtype} is not fused")
    return np.dtype(dtype)


def template(name: str, dtype: np.dtype) -> str:
    known = TEMPLATES[name]
    for kinds, text in known.items() if isinstance(known, dict) else [("fiub", known)]:
        if dtype.kind in kinds:
            return text
    raise UntraceableError(f"{name} of {dtype} is not fused")


def common_type(*operands: Operand) -> np.dtype:
    return np.result_type(*(one.dtype if isinstance(one, Node) else one for one in operands))


def converted(operand: Operand, dtype: Any) -> Node:
    if isinstance(operand, Node):
        return graph.cast(operand, checked(dtype))
    return graph.constant(operand, (), checked(dtype))


def mapped(text: str, inputs: list[Node], dtype: Any) -> Node:
    shape = np.broadcast_shapes(*(one.shape for one in inputs))
    return graph.node(Op.MAP, [graph.broadcast(one, shape) for one in inputs], shape, dtype, text)


def apply(name: str, *operands: Operand) -> Node:
    if name == "pow" and type(operands[1]) is int and operands[1] == 2:
        return apply("square", operands[0])
    given = [
        one.dtype if isinstance(one, Node) else np.dtype(bool) if type(one) is bool else type(one)
        for one in operands
    ]
    *taken, result = getattr(np, "rint" if name == "round" else name).resolve_dtypes((*given, None))
    if len(set(taken)) > 1:
        raise UntraceableError(f"{name} of the types {taken} is not fused")
    return mapped(template(name, taken[0]), list(map(converted, operands, taken)), result)
