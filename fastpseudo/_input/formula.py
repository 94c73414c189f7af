"""From a right-hand-side formula and a data frame to a matrix of covariates.

formulaic evaluates the terms as Python, with the data's columns, its own transforms and ``ns`` in scope.
This module closes the ways in which it would give a wrong matrix without a word.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.transforms import C

from .checks import warn
from .columns import plain_column, refuse_identifier
from .messages import listed, unknown_column
from .splines import ns

QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
BUILTIN_VALUES = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly", "int", "float", "bool", "str"}
BLOCK_ROWS = 4096


def formula_columns(formula: str, data: pd.DataFrame) -> list[str]:
    """The columns of ``data`` that the formula reads, in order of first appearance."""
    columns = []
    for name, may_be_builtin in _names(formula):
        if name in data.columns:
            columns.append(name)
        elif not may_be_builtin:
            dotted = [column for column in data.columns if str(column).startswith(f"{name}.")]
            hint = f" (inside a function, write `{dotted[0]}` with the backticks)" if dotted else ""
            raise ValueError(f"in the formula {formula!r}{hint}, {unknown_column(name, data.columns)}")
    return list(dict.fromkeys(columns))


def formula_names(formula: str) -> list[str]:
    """The names that must be columns, for use before there are any data."""
    return list(dict.fromkeys(name for name, may_be_builtin in _names(formula) if not may_be_builtin))


def design_matrix(formula: str, data: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The covariates without the intercept, one row for each row of ``data``, and their names."""
    terms = _parse(formula)
    bare = {factor.expr for term in terms for factor in term.factors if factor.eval_method.value == "lookup"}
    columns = {name: plain_column(name, data[name], name in bare) for name in formula_columns(formula, data)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(data)), copy=False)
    materializer = PandasMaterializer(frame, context={"ns": ns, "C": _as_factor})
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused below, by name
            expanded = materializer.get_model_matrix(terms, na_action="ignore")
    except (FormulaicError, ValueError, TypeError) as error:
        raise ValueError(f"the formula {formula!r} cannot be evaluated: {_first_line(error)}") from error

    for term, factor in materializer.factor_cache.items():
        result = factor.values.__wrapped__
        if factor.metadata.kind.value == "categorical":  # a missing one would be coded as the first level
            _require_rows(term, ~np.asarray(pd.isna(result)), "is missing")
        elif getattr(result, "dtype", None) == np.bool_ and np.all(result) == np.any(result):
            warn(f"The term {term} is {np.all(result)} in every row, so it adjusts for nothing.")

    names = [name for name in expanded.columns if name != "Intercept" or name in bare]
    values = [np.asarray(expanded[name]) for name in names]
    matrix = np.empty((len(data), len(names)))
    for start in range(0, len(data), BLOCK_ROWS):  # a block at a time, so that the transposition stays in cache
        for j, column in enumerate(values):
            matrix[start : start + BLOCK_ROWS, j] = column[start : start + BLOCK_ROWS]
    for j in np.flatnonzero(~np.isfinite(matrix).all(axis=0)).tolist():
        _require_rows(names[j], np.isfinite(matrix[:, j]), "is not finite")
    return matrix, names


def _parse(formula: str) -> formulaic.SimpleFormula:
    """The terms in the order written, after an intercept whatever the formula says about one."""
    right = formula.strip().removeprefix("~").strip() or "1"
    unquoted = re.sub(QUOTED, "name", right)
    if "~" in _outside_calls(unquoted):
        raise ValueError(f"the formula {formula!r} has a left-hand side; give only the covariates, after '~'")
    if re.search(r"\w\s*(\^|\*\*)", _outside_calls(unquoted)):
        raise ValueError(f"in the formula {formula!r}, a bare power has no effect; write it as I(age**2)")
    try:
        parsed = formulaic.Formula(right, _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"the formula {formula!r} cannot be read ({_first_line(error)}); write it like "
            "'age + C(stage) + ns(psa, 4)', with `backticks` around names that hold spaces or signs"
        ) from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"the formula {formula!r} has several parts; join the covariates with '+', not '|'")
    return formulaic.Formula(["1", *(term for term in parsed if term.degree)], _ordering="none")


def _outside_calls(formula: str) -> str:
    """The formula's own operators and names: each piece of Python, such as I(...), becomes one name."""
    previous = None
    while formula != previous:
        previous = formula
        formula = re.sub(r"\{[^{}]*\}|\w\([^()]*\)", "name", formula)
        formula = re.sub(r"(?<!\w)\(([^()]*)\)", r"[\1]", formula)
    return formula


def _names(formula: str) -> Iterator[tuple[str, bool]]:
    """Each name read as a value, and whether something other than a column goes by it too."""
    for term in _parse(formula):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                yield factor.expr, False
            elif factor.eval_method.value == "python":
                yield from _names_in_python(factor.expr)


def _names_in_python(expression: str) -> Iterator[tuple[str, bool]]:
    backticked: dict[str, str] = {}

    def as_identifier(match: re.Match[str]) -> str:
        if match[0][0] != "`":
            return match[0]
        backticked[alias := f"_backticked_{len(backticked)}"] = match[0][1:-1]
        return f" {alias} "

    def visit(node: ast.AST) -> Iterator[tuple[str, bool]]:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                yield name, False
            case ast.Call(func=ast.Name(), args=args, keywords=keywords):
                for argument in (*args, *keywords):
                    yield from visit(argument)
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError(f"in the term {expression}, '^' is not a power; write '**'")
            case ast.Name(id=name):
                yield backticked.get(name, name), name in BUILTIN_VALUES
            case _:
                for child in ast.iter_child_nodes(node):
                    yield from visit(child)

    return visit(ast.parse(re.sub(QUOTED, as_identifier, expression).strip(), mode="eval"))


def _as_factor(values: Any, *args: Any, **options: Any) -> Any:
    """formulaic's ``C``, which on its own codes a value outside ``levels`` as the first level."""
    factor = pd.Categorical(values)
    if factor.categories.dtype.kind == "f" and (factor.categories % 1 == 0).all():
        factor = factor.rename_categories(int)  # "grade[T.3]", not "grade[T.3.0]"
    if options.get("levels") is not None and (left_out := set(factor.categories) - set(options["levels"])):
        raise ValueError(f"levels leaves out {listed(sorted(left_out))}")
    refuse_identifier(factor, "it")
    return C(pd.Series(factor), *args, **options)


def _require_rows(term: str, is_good: np.ndarray, fault: str) -> None:
    if not is_good.all():
        raise ValueError(
            f"the term {term} {fault} in {np.count_nonzero(~is_good):,} of {len(is_good):,} rows; "
            "change the term (log(x + 1) for log(x), say) or correct those rows"
        )


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
