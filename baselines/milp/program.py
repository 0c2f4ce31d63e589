"""A Pyomo model written row by row from lists of terms, which is the quick way to build one."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

Term = tuple[float, Any]  # a coefficient, and a variable or a plain number


def ones(variables: Iterable[Any], coefficient: float = 1.0) -> list[Term]:
    """Return a term for each variable, all with the same coefficient."""
    return [(coefficient, variable) for variable in variables]


def value_of(variable: Any) -> float:
    """Return a variable's loaded value, or 0 if it has none. A plain number is its own value."""
    return variable if isinstance(variable, float) else float(variable.value or 0.0)


class Program:
    """A Pyomo `model` that is being built. It is `impossible` if a row of constants fails."""

    def __init__(self) -> None:
        self.model = model = pyo.ConcreteModel()
        model.choice = pyo.VarList(domain=pyo.Binary)
        model.whole = pyo.VarList(domain=pyo.NonNegativeIntegers)
        model.real = pyo.VarList(domain=pyo.NonNegativeReals)
        model.rows = pyo.ConstraintList()
        self.impossible = False  # a row without variables fails

    def binary(self) -> Any:
        """Add a binary variable, and return it."""
        return self.model.choice.add()

    def number(self, most: float | None, whole: bool = False) -> Any:
        """Add and return a variable from 0 to `most`, which is an integer if `whole`."""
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
    """Return the sum of the constant terms, and the expression of the others."""
    constant = sum(c * x for c, x in terms if x.__class__ is float)
    return constant, linear_sum(terms)


def linear_sum(terms: list[Term]) -> Any:
    """Return the Pyomo sum of the terms that have a variable, leaving out the constants."""
    return LinearExpression(
        [MonomialTermExpression(t) for t in terms if t[1].__class__ is not float]
    )
