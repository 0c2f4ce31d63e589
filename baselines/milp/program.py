"""A Pyomo model written row by row from lists of terms, which is the quick way to build one."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

Term = tuple[float, Any]  # a coefficient, and a variable or a plain number


def ones(variables: Iterable[Any], coefficient: float = 1.0) -> list[Term]:
    return [(coefficient, variable) for variable in variables]


def value_of(variable: Any) -> float:
    return variable if isinstance(variable, float) else float(variable.value or 0.0)


class Program:
    def __init__(self) -> None:
        self.model = model = pyo.ConcreteModel()
        model.choice = pyo.VarList(domain=pyo.Binary)
        model.whole = pyo.VarList(domain=pyo.NonNegativeIntegers)
        model.real = pyo.VarList(domain=pyo.NonNegativeReals)
        model.rows = pyo.ConstraintList()
        self.impossible = False  # a row without variables fails

    def binary(self) -> Any:
        return self.model.choice.add()

    def number(self, most: float | None, whole: bool = False) -> Any:
        variable = (self.model.whole if whole else self.model.real).add()
        variable.setub(most)
        return variable

    def row(self, terms: list[Term], least: float | None = None, most: float | None = 0.0) -> None:
        """Add `least <= sum of terms <= most`."""
        constant, body = _split(terms)
        least = None if least is None else least - constant
        most = None if most is None else most - constant
        if not body.args:
            self.impossible |= (least or 0) > 1e-9 or (most or 0) < -1e-9
        else:
            self.model.rows.add((body, most) if least == most else (least, body, most))

    def minimise(self, terms: list[Term]) -> None:
        constant, body = _split(terms)
        self.model.cost = pyo.Objective(expr=body + constant)


def _split(terms: list[Term]) -> tuple[float, Any]:
    constant = sum(c * x for c, x in terms if x.__class__ is float)
    return constant, linear_sum(terms)


def linear_sum(terms: list[Term]) -> Any:
    """Of those terms that have a variable."""
    return LinearExpression(
        [MonomialTermExpression(t) for t in terms if t[1].__class__ is not float]
    )
