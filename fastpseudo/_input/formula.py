"""From a right-hand-side formula and a data frame to a matrix of covariates.

formulaic expands the terms and evaluates them as Python. This module and `expressions` close the ways in
which it would give a wrong matrix without a word. Columns are evaluated under keys, so that any name will do.
"""

import ast
import re
from collections.abc import Container

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from .checks import is_single_precision, warn
from .columns import plain_column
from .expressions import SCOPE, Rewriter, column_key, is_plain_name
from .messages import listed, unknown_column

# Text; a name in backticks; an R function such as as.factor; a name that Python would respell, such as µg.
TOKENS = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`[^`]+`|\b(?:as|is)\.\w+(?=\()|(?<![\w.])\w*[^\W\0-\x7f]\w*(?![\w.])"""
)
BLOCK_ROWS = 4096


class Formula:
    """A formula's terms in the order written, after an intercept whatever it says about one.

    `columns` are those that it reads, in order of first appearance. `bare` are those that stand as a term,
    and `factors` those that it declares to be factors. `singles` names the columns that are float32.
    """

    def __init__(self, text: str, singles: Container[str] = ()) -> None:
        self.text, self._singles = text, singles
        self.columns: list[str] = []
        self.bare: set[str] = set()
        self.factors: set[str] = set()
        self._written: dict[str, str] = {}  # what each stand-in replaces in the text
        self._shown: dict[str, str] = {}  # how the user wrote each rewritten expression
        terms = [Term(map(self._rewritten, term.factors)) for term in self._parse() if term.degree]
        self.terms = formulaic.Formula(["1", *terms], _ordering="none")
        self.columns = list(dict.fromkeys(self.columns))

    def as_written(self, text: str) -> str:
        """A name or a message from formulaic, in the user's own words."""
        return _replace_all(text, {column_key(name): name for name in self.columns} | self._shown)

    def _parse(self) -> formulaic.SimpleFormula:
        right = TOKENS.sub(self._stand_in, self.text.strip().removeprefix("~").strip() or "1")
        operators = _outside_calls(TOKENS.sub("name", right))
        if "~" in operators:
            raise ValueError(f"The formula {self.text!r} has a left-hand side. Give only the covariates, after '~'.")
        if re.search(r"\w\s*(\^|\*\*)", operators):
            raise ValueError(f"In the formula {self.text!r}, a bare power has no effect. Write it as I(age**2).")
        try:
            parsed = formulaic.Formula(right, _ordering="none")
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(
                f"The formula {self.text!r} cannot be read ({_replace_all(_first_line(error), self._written)}). Write "
                "it like 'age + C(stage) + ns(psa, 4)', with `backticks` around names that hold spaces or signs."
            ) from error
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(f"The formula {self.text!r} has several parts. Join the covariates with '+', not '|'.")
        return parsed

    def _stand_in(self, token: re.Match[str]) -> str:
        if token["text"]:
            return token[0]
        name = token[0].strip("`")
        if is_plain_name(name):  # so that `age` and age are one term
            return name
        self._written[column_key(name)] = token[0]
        return column_key(name)

    def _rewritten(self, factor: Factor) -> Factor:
        if factor.eval_method.value == "lookup":
            name = self._written.get(factor.expr, factor.expr).strip("`")
            self.columns.append(name)
            self.bare.add(name)
            return Factor(column_key(name), eval_method="lookup")
        if factor.eval_method.value != "python":
            return factor
        rewriter = Rewriter(self._written, self._singles)
        shown = _replace_all(factor.expr, self._written)
        try:
            expression = ast.unparse(rewriter.visit(ast.parse(factor.expr, mode="eval")))
        except ValueError as error:
            raise ValueError(f"In the term {shown}, {error}") from None
        self.columns += rewriter.columns
        self.factors.update(rewriter.factors)
        self._shown.setdefault(expression, shown)
        return Factor(expression, eval_method="python")


def formula_columns(formula: str, data: pd.DataFrame) -> list[str]:
    """The columns of ``data`` that the formula reads, in order of first appearance."""
    columns = Formula(formula).columns
    for name in columns:
        if name not in data.columns:
            dotted = [column for column in data.columns if str(column).startswith(f"{name}.")]
            hint = f" (inside a function, write `{dotted[0]}` with the backticks)" if dotted else ""
            raise ValueError(f"In the formula {formula!r}{hint}, {unknown_column(name, data.columns)}")
    return columns


def design_matrix(
    formula: str, data: pd.DataFrame, state: dict | None = None, fitted_rows: int | None = None
) -> tuple[np.ndarray, list[str]]:
    """The covariates without the intercept, one row for each row of ``data``, and their names.

    Functions keep what they learn, such as a spline's knots, in `state`, and use what they find there.
    Rows after the first `fitted_rows` are new, and may bring no new level.
    """
    parsed = Formula(formula, {name for name in formula_columns(formula, data) if is_single_precision(data[name])})
    columns = {column_key(name): plain_column(name, data[name], name in parsed.bare) for name in parsed.columns}
    materializer = PandasMaterializer(pd.DataFrame(columns, pd.RangeIndex(len(data)), copy=False), context=SCOPE)
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused below, by name
            expanded = materializer.get_model_matrix(parsed.terms, na_action="ignore", transform_state=state or {})
    except (FormulaicError, ValueError, TypeError) as error:
        reason = parsed.as_written(_first_line(error.__cause__ or error))
        term = re.match(r"Unable to evaluate factor `(.*?)`\.", str(error))
        place = f" at {parsed.as_written(term[1])}" if term else ""
        raise ValueError(f"The formula {formula!r} cannot be evaluated{place}: {reason}.") from error

    if state is not None:
        state.update(expanded.model_spec.transform_state)
    for expression, factor in materializer.factor_cache.items():
        result = factor.values.__wrapped__
        if factor.metadata.kind.value == "categorical":  # a missing one would be coded as the first level
            _require_rows(parsed.as_written(expression), ~np.asarray(pd.isna(result))[fitted_rows:], "is missing")
            if fitted_rows is not None:
                _refuse_new_levels(parsed.as_written(expression), pd.Categorical(result), fitted_rows)
        elif fitted_rows is None and getattr(result, "dtype", None) == np.bool_ and np.all(result) == np.any(result):
            warn(
                f"The term {parsed.as_written(expression)} is {np.all(result)} in every row, so it adjusts for nothing."
            )

    keys = [key for key in expanded.columns if key != "Intercept"]
    names = [parsed.as_written(key) for key in keys]
    values = [np.asarray(expanded[key]) for key in keys]
    matrix = np.empty((len(data), len(names)))
    for start in range(0, len(data), BLOCK_ROWS):  # a block at a time, so that the transposition stays in cache
        for j, column in enumerate(values):
            matrix[start : start + BLOCK_ROWS, j] = column[start : start + BLOCK_ROWS]
    for j in np.flatnonzero(~np.isfinite(matrix).all(axis=0)).tolist():
        _require_rows(names[j], np.isfinite(matrix[fitted_rows:, j]), "is not finite")
    return matrix, names


def _refuse_new_levels(term: str, factor: pd.Categorical, fitted_rows: int) -> None:
    seen = np.unique(factor.codes[:fitted_rows])
    if len(unseen := np.setdiff1d(factor.codes[fitted_rows:], seen)):
        raise ValueError(
            f"In data, {term} has the level {listed(factor.categories[unseen].tolist())}, which the fit did not see. "
            f"Its levels are {listed(factor.categories[seen].tolist(), 20)}."
        )


def _outside_calls(formula: str) -> str:
    """The formula's own operators and names: each piece of Python, such as I(...), becomes one name."""
    previous = None
    while formula != previous:
        previous = formula
        formula = re.sub(r"\{[^{}]*\}|\w\([^()]*\)", "name", formula)
        formula = re.sub(r"(?<!\w)\(([^()]*)\)", r"[\1]", formula)
    return formula


def _replace_all(text: str, replacements: dict[str, str]) -> str:
    longest_first = "|".join(map(re.escape, sorted(replacements, key=len, reverse=True)))
    return re.sub(longest_first, lambda found: replacements[found[0]], text) if replacements else text


def _require_rows(term: str, is_good: np.ndarray, fault: str) -> None:
    if not is_good.all():
        raise ValueError(
            f"The term {term} {fault} in {np.count_nonzero(~is_good):,} of {len(is_good):,} rows. "
            "Change the term (log(x + 1) for log(x), say) or correct those rows."
        )


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
