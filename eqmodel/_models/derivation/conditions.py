"""What `model.conditions()` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import overload

import numpy as np

from eqmodel._compiler.compiling import compile_anew, compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import by_origin
from eqmodel._compiler.problem import Instance
from eqmodel._convexity.kinks import check_kinks
from eqmodel._errors import ModelError
from eqmodel._language.printing.abridging import Cut
from eqmodel._language.printing.latex import NOTEBOOK, Latex
from eqmodel._language.printing.notation import TEXT, Notation
from eqmodel._language.statement import Statement
from eqmodel._models.derivation.picking import places_of
from eqmodel._models.derivation.system import ReadableSystem
from eqmodel._models.followers import followers_of

# An abridged list fits on a screen.
_SHOWN = Cut(most=40, first=12, last=8)


class Condition:
    """One KKT condition: an unknown within its bounds, and the function that is complementary to it.

    The function is at least 0 where the unknown is at its lower bound, at most 0 at its upper bound, and 0 between.
    `print(condition)` shows it in full, however long it is. It comes from indexing `model.conditions()`.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization()
        >>> x = model.variable("x", lower=0)
        >>> model.minimize((x - 3) ** 2)
        >>> condition = model.conditions()[0]
        >>> condition.name, condition.function
        ('x', '2*x - 6')
    """

    def __init__(self, system: ReadableSystem, place: int) -> None:
        self._system, self._place = system, place

    @property
    def name(self) -> str:
        """The full name of the variable's entry, the constraint's row or the equation whose condition this is."""
        return self._system.name(self._place)

    @property
    def function(self) -> str:
        """The function in full, in Python's syntax and with 13 significant digits."""
        notation = Notation(full=True)
        return notation.formula(self._system.function(self._place, notation))

    def to_latex(self) -> str:
        r"""Write the condition in full as LaTeX.

        Returns:
            One line of mathematics, without dollars. It needs the package amsmath.

        Raises:
            ModelError: If it has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> model.minimize((model.variable("x", lower=0) - 3) ** 2)
            >>> print(model.conditions()[0].to_latex())
            0 \le x \;\perp\; 2\,x - 6 \ge 0
        """
        return self._written(Latex(full=True, for_paper=True))

    def _written(self, notation: Notation) -> str:
        return notation.inline(self._system.line(self._place, notation))

    def __str__(self) -> str:
        return self._written(Notation(full=True))

    def __repr__(self) -> str:
        return self._written(TEXT)

    def _repr_latex_(self) -> str:
        return f"$${self._written(NOTEBOOK)}$$"


class Conditions(Sequence[Condition]):
    """The KKT conditions of a model, as a sequence of `Condition`. It comes from `model.conditions()`.

    The variables come first, then the equations and the constraints, and last any unknowns that kinks bring.
    Printing abridges a long list and long sums, and a notebook typesets it.

    Examples:
        >>> import eqmodel as eq
        >>> model = eq.Minimization("plan")
        >>> x = model.variable("x", lower=0)
        >>> model.minimize((x - 3) ** 2)
        >>> cap = model.subject_to(x <= 2, name="cap")
        >>> model.conditions()
        KKT conditions of 'plan'
          0 <= x  ⟂  2*x - 6 + cap >= 0
          0 <= cap  ⟂  2 - x >= 0
    """

    def __init__(self, title: str, system: ReadableSystem, places: np.ndarray) -> None:
        self._title, self._system, self._places = title, system, places

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> Condition: ...

    @overload
    def __getitem__(self, index: slice) -> Conditions: ...

    def __getitem__(self, index: int | slice) -> Condition | Conditions:
        if isinstance(index, slice):
            return Conditions(self._title, self._system, self._places[index])
        if not isinstance(index, int | np.integer):
            raise TypeError(f"Conditions go by position. For a name, call model.conditions({index!r}).")
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no condition {index}: there are {len(self):,}.")
        return Condition(self._system, int(self._places[index]))

    def to_text(self, *, full: bool = False) -> str:
        """Write the conditions as plain text.

        Args:
            full: Whether to write every condition and every term, with 13 significant digits in place of 6.

        Returns:
            A heading, and one line for each condition. By default it is what `print` shows.

        Raises:
            ModelError: If a condition is wanted in full and has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> model.minimize((model.variable("x", 100) ** 2).sum())
            >>> len(model.conditions().to_text(full=True).splitlines())
            101
        """
        return self._written(Notation(full))

    def to_latex(self, *, full: bool = False) -> str:
        r"""Write the conditions as LaTeX source for a paper.

        Args:
            full: Whether to write every condition and every term, with 13 significant digits in place of 6.

        Returns:
            An `align*` environment, which needs the package amsmath.

        Raises:
            ModelError: If a condition is wanted in full and has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> model.minimize((model.variable("x", lower=0) - 3) ** 2)
            >>> print(model.conditions().to_latex().splitlines()[2])
            &\quad 0 \le x \;\perp\; 2\,x - 6 \ge 0
        """
        return self._written(Latex(full, for_paper=True))

    def _written(self, notation: Notation) -> str:
        rows = notation.listing(_SHOWN, len(self), lambda at: [self._system.line(int(self._places[at]), notation)])
        return notation.titled(self._title, rows)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_latex_(self) -> str:
        return f"$${self._written(NOTEBOOK)}$$"


def derive(model: Statement, what: object) -> Conditions:
    model._refuse_integers("conditions()")
    model = by_origin(model, "conditions()")
    if model._leaders:
        model._check_complete()
        if len(model._leaders) == len(model._agents):
            raise ModelError(
                f"'{model.name}' has no follower, and what the {model._leaders[0].title} chooses is searched for: no "
                "KKT conditions are derived for it. print(model) shows its constraints and complements."
            )
        problem, whose = compile_anew(followers_of(model)), f"the followers in '{model.name}'"
    else:
        problem, whose = compile_model(model), f"'{model.name}'"
    with problem.lock:
        # The conditions of a kink that bends the wrong way would not be those of the model.
        if problem.has_kinks or len(problem.norms):
            check_kinks(System(Instance(problem)))
        system = ReadableSystem(problem)
        return Conditions(f"KKT conditions of {whose}", system, system.with_helpers(places_of(model, system, what)))
