"""The expressions of XDMF's Function items, such as JOIN($0, $1) or SQRT($0 * $0 + 10)."""

import ast
import re
from typing import Any

import numpy as np

from xdmd.errors import InputError

_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")


def not_read(what: str) -> InputError:
    return InputError(f"xdmd does not read {what}; save the data from ParaView as .pvd")


def evaluated(function: str, parts: list[np.ndarray]) -> np.ndarray:
    """`function` of the flat arrays `parts`. Commas interlace, and semicolons concatenate."""
    unknown = not_read(f"XDMF's function {function[:80]!r}")

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name) if re.fullmatch(r"_\d+", name):
                return parts[int(name[1:])]
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, ast.BitOr(), right):
                return np.append(value(left), value(right))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.Call(ast.Name("join"), [*columns]) | ast.Tuple([*columns]):
                return np.stack([value(column) for column in columns], axis=-1).ravel()
            case ast.Call(ast.Name(name), [argument]) if name in _FUNCTIONS:
                return getattr(np, name)(value(argument))
        raise unknown

    # Python's | binds less than arithmetic, as XDMF's semicolon does.
    text = " ".join(function.lower().replace("$", "_").replace(";", "|").split())
    try:
        tree = ast.parse(text, mode="eval")
    except SyntaxError:
        raise unknown from None
    return np.asarray(value(tree.body))
