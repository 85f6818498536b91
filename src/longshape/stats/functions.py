"""The functions that a formula may call, and the arithmetic inside them. Nothing here runs a user's text as Python."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms
from scipy.interpolate import BSpline

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.stats.levels import as_factor

MOST_COLUMNS = 20  # of a spline or polynomial
State = dict[str, Any]  # what a call has learnt from the fitted visits, such as knots


def _size(count: float) -> int:
    if count != int(count) or not 1 <= count <= MOST_COLUMNS:
        raise ValueError(f"its size must be a whole number from 1 to {MOST_COLUMNS}")
    return int(count)


def _natural_spline(state: State, x: Array, df: float = 3) -> Array:
    """Cubic between knots at quantiles and straight beyond the range, in the basis of R's `splines::ns`."""
    knots = state.setdefault("knots", np.quantile(x, np.linspace(0, 1, _size(df) + 1)))
    if knots[1] == knots[0] or knots[-2] == knots[-1]:
        raise ValueError("too many values lie at an end of the range for so many knots")
    basis = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    inside = np.clip(x, knots[0], knots[-1])
    straight = np.linalg.qr(basis(knots[[0, -1]], nu=2).T, "complete")[0][:, 2:]
    return (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ straight


def _b_spline(state: State, x: Array, df: float = 3, degree: float = 3) -> Array:
    columns = transforms.basis_spline(x, _size(df), degree=_size(degree), extrapolation="extend", _state=state)
    return np.column_stack(list(columns.values()))


def _poly(state: State, x: Array, degree: float = 2, raw: bool = False) -> Array:
    return np.asarray(transforms.poly(x, _size(degree), raw=raw, _state=state))


def _scale(state: State, x: Array, center: bool = True, scale: bool = True) -> Array:
    return np.asarray(transforms.scale(x, center=center, scale=scale, _state=state))


def _factor(state: State, x: Any, ref: Any = None) -> pd.Categorical:
    if "levels" not in state:
        state["levels"] = (
            x if isinstance(x, pd.Categorical) and ref is None else as_factor(pd.Series(x), ref)
        ).categories
    return as_factor(pd.Series(x)).set_categories(state["levels"])


def _log(state: State, x: Array, base: float = np.e) -> Array:
    return np.log(x) / np.log(base)


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda state, *values: function(*values[: getattr(function, "nin", 1)])


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda state, x: x,
    "log": _log,
    **{name: _plain(getattr(np, name)) for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs")},
    "pmin": _plain(np.minimum),
    "pmax": _plain(np.maximum),
    "scale": _scale,
    "center": lambda state, x: _scale(state, x, scale=False),
    "poly": _poly,
    "ns": _natural_spline,
    "bs": _b_spline,
    **dict.fromkeys(("factor", "as.factor", "relevel", "C"), _factor),
}
FACTORS = ("factor", "as.factor", "relevel", "C")
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.USub: np.negative, ast.UAdd: np.positive, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}
_SYNTAX = (ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, *_OPERATORS)


def is_allowed(tree: ast.expr) -> bool:
    """Whether an expression holds only names, constants, arithmetic, single comparisons and calls of names."""
    return all(
        isinstance(node, _SYNTAX)
        and not (isinstance(node, ast.Call) and not isinstance(node.func, ast.Name))
        and not (isinstance(node, ast.Compare) and len(node.ops) > 1)
        for node in ast.walk(tree)
    )


def evaluate(text: str, tree: ast.expr, columns: Mapping[str, Any], states: dict[ast.expr, State]) -> Any:
    """Numbers (v,), a basis (v, k) or a `pd.Categorical`, for an allowed `tree` that the formula spells as `text`."""

    def value(node: Any) -> Any:
        if isinstance(node, ast.Name):
            return columns[node.id]
        if isinstance(node, ast.Constant):
            return node.value if isinstance(node.value, str | bool) else float(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Call):
            named = {str(word.arg): value(word.value) for word in node.keywords}
            return FUNCTIONS[node.func.id](states.setdefault(node, {}), *map(value, node.args), **named)  # type: ignore[attr-defined]
        if isinstance(node, ast.Compare):
            return 1.0 * _OPERATORS[type(node.ops[0])](value(node.left), value(node.comparators[0]))
        sides = (node.left, node.right) if isinstance(node, ast.BinOp) else (node.operand,)
        return _OPERATORS[type(node.op)](*map(value, sides))

    try:
        with np.errstate(all="ignore"):  # the caller lists the visits at which it is not finite
            found = value(tree)
            if np.ndim(found) == 0:
                raise ValueError("it names no column")
            return found if isinstance(found, pd.Categorical) else np.asarray(found, float)
    except InputError as error:
        raise InputError(f"`{text}` {error.problem}", error.remedy) from None
    except (TypeError, ValueError, OverflowError, IndexError, RuntimeError) as error:
        remedy = "Check its arguments, and that arithmetic is done on columns of numbers"
        raise InputError(f"`{text}` cannot be computed ({error})", remedy) from None
