"""Declaring variables, constraints, objectives and operators for one agent."""

from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError, brief
from eqmodel._language.arrays.alignment import ShapeError, fit
from eqmodel._language.arrays.axes import Origin, labels_of
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Rows, check_bounds, check_name, read_shape
from eqmodel._language.expression import wrap
from eqmodel._language.graph.nodes import sources_of
from eqmodel._language.handles import Constraint, expression_of
from eqmodel._language.hints import Dims, ExpressionLike, IndexLike, RelationLike, Shape
from eqmodel._language.printing.latex import Latex
from eqmodel._language.printing.statements import agent_in
from eqmodel._language.routes import Routes, RouteSet
from eqmodel._language.sets import Ball, Polyhedron, Simplex, Strategy, StrategySet
from eqmodel._language.statement import Agent, Statement
from eqmodel._language.variables import Variable
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation, as_relation
from eqmodel._models.bounds import read_bound


class Chooser:
    """The declarations that players, families and a model without players share."""

    _model: Statement
    _agent: Agent

    def variable(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: ExpressionLike | None = None,
        upper: ExpressionLike | None = None,
        start: ExpressionLike | None = None,
        within: StrategySet | None = None,
        index: IndexLike | None = None,
        dims: Dims | None = None,
        integer: bool = False,
    ) -> Variable:
        """Declare a variable, scalar or array.

        Args:
            name: Its name. A player's variable has a full name such as "firm.q".
            shape: Its length, or the length of each axis. By default it is a scalar.
            lower: Lower bounds: a number, data that broadcasts, or an expression in parameters. None is no bound.
            upper: Upper bounds, likewise.
            start: Where a solve begins. By default 0, moved inside the bounds.
            within: A strategy set, such as `eq.Simplex()`, `eq.Ball(center, radius)` or `eq.Polyhedron(A, b)`.
                Within `eq.Routes` the variable holds the flows on the links of a network.
            index: Labels in place of a shape: a list or pandas Index, or a list of those for several axes.
            dims: A name for each axis. By default an axis has the name of its pandas Index.
            integer: Whether it takes whole values only. With bounds of 0 and 1 it is binary.

        Returns:
            The variable, to write expressions with and to look up in a result.

        Raises:
            ModelError: If the name is taken, the bounds cross, or data does not fit the shape or the labels.

        Examples:
            >>> import eqmodel as eq
            >>> firm = eq.Game().player("firm")
            >>> q = firm.variable("q", index=["wind", "gas"], lower=0, upper={"wind": 60, "gas": 80})
            >>> q.name, q.shape
            ('firm.q', (2,))
        """
        declaration = self._outline(name, shape, index, dims, within, integer)
        return self._declare(declaration, lower, upper, start, within)

    def subject_to(self, constraint: RelationLike, name: str | None = None) -> Constraint:
        """Add a constraint, scalar or array. For one that binds all the players of a game, use `Game.shared`.

        Args:
            constraint: A comparison by <=, >= or ==, or a list of comparisons of one kind.
            name: A name for results and messages. By default constraints are numbered.

        Returns:
            Its handle, for `result.multiplier`. An inequality's multiplier is >= 0: the gain from one more unit of
            slack.

        Raises:
            ModelError: If it is no comparison of this model's expressions, or the name is taken.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x")
            >>> model.minimize(x**2)
            >>> floor = model.subject_to(x >= 3, name="floor")
            >>> round(eq.solve(model).multiplier(floor), 6)
            6.0
        """
        return self._constrain(as_relation(constraint), name)

    def to_latex(self, *, full: bool = False) -> str:
        r"""Write this player's or leader's problem as LaTeX source for a paper.

        Args:
            full: Whether to write every player, entry and term, with 13 significant digits in place of 6.

        Returns:
            An `align*` environment, which needs the package amsmath.

        Raises:
            ModelError: If a formula is wanted in full and has over ten million terms.

        Examples:
            >>> import eqmodel as eq
            >>> firm = eq.Game().player("firm")
            >>> firm.minimize(firm.variable("q") ** 2)
            >>> r"\text{firm.q}^{2}" in firm.to_latex()
            True
        """
        return agent_in(Latex(full, for_paper=True), self._model, self._agent)

    def _constrain(self, relation: Relation, name: str | None, variable: Declaration | None = None) -> Constraint:
        """`variable` is the one whose strategy set the constraint is, if it is one."""
        return self._model._add_constraint(relation, name, self._agent)

    def _outline(self, name: str, shape: Any, index: Any, dims: Any, within: Any, integer: bool) -> Declaration:
        check_name(name, "variable")
        self._model._check_new(full_name := self._agent.prefix + name, "variable")
        if not (within is None or isinstance(within, StrategySet)):
            raise ModelError(
                f"The `within` of '{full_name}' must be eq.Simplex, eq.Ball, eq.Polyhedron or eq.Routes. For whole "
                "numbers pass integer=True, and for a binary variable lower=0 and upper=1 too."
            )
        if not isinstance(integer, bool | np.bool_):
            raise TypeError(
                f"`integer` is {brief(integer)} for '{full_name}'. Give True or False, for all its entries."
            )
        if isinstance(within, Routes):
            if integer:
                raise ModelError(f"'{full_name}' is within Routes, whose flows cannot be integers.")
            return self._link_flows(full_name, shape, index, dims, within)
        outline = read_shape(full_name, shape, index, dims, Origin.VARIABLE)
        return Declaration(full_name, *outline, self._agent.name, is_integer=bool(integer))

    def _link_flows(self, name: str, shape: Any, index: Any, dims: Any, routes: Routes) -> Declaration:
        """Without a shape or an index of its own, it has those of the links."""
        if self._agent.axis is not None or self._agent.leads:
            raise ModelError(
                f"The {self._agent.title} cannot have a variable within Routes. Make each fleet or class of "
                "travellers a player of its own, by game.player."
            )
        if isinstance(shape, tuple) and not shape and index is None:
            labels = labels_of(routes._tails.axes[0])
            shape, index = routes._tails.shape, labels and labels.index
        return Declaration(name, *read_shape(name, shape, index, dims, Origin.VARIABLE), self._agent.name)

    def _declare(self, declaration: Declaration, lower: Any, upper: Any, start: Any, within: StrategySet | None) -> Any:
        model = self._model
        model._reserve(declaration.size, "variables", limits.VARIABLES)
        declaration.lower = read_bound(model, declaration, lower, "lower")
        declaration.upper = read_bound(model, declaration, upper, "upper")
        if isinstance(within, Simplex | Routes):
            declaration.lower = np.maximum(declaration.lower, 0.0)
        if not declaration.moving:
            check_bounds(declaration, declaration.lower, declaration.upper)
        declaration.initial = np.full(declaration.size, np.nan) if start is None else declaration.read(start, "start")
        x = expression_of(declaration)
        if isinstance(within, Routes):
            self._route(declaration, within)
        relations = {} if within is None or isinstance(within, Routes) else self._set_relations(declaration, x, within)
        model._register(declaration)
        for title, relation in relations.items():
            self._constrain(relation, title, declaration)
        model._variables[declaration.name] = declaration
        if declaration.is_integer:
            model._integers.append(declaration.name)
        model._counts["variables"] += declaration.size
        self._agent.variables.append(declaration)
        return x

    def _route(self, flow: Declaration, routes: Routes) -> None:
        model, route_set = self._model, RouteSet.of(routes, flow)
        name = route_set.name.removeprefix(self._agent.prefix)
        model._constraint_name(name, self._agent)
        model._admit(routes._trips, f"the trips of '{flow.name}'")
        model._register(route_set.routed)
        unrouted = algebra.subtract(routes._trips.rearranged(routes._trips.entries), route_set.routed.tensor)
        self._constrain(Relation(unrouted.rearranged(unrouted.entries, route_set.routed.axes), equality=True), name)
        model._route_sets[flow.name] = route_set

    def _strategy(self, declaration: Declaration, x: Any) -> Strategy:
        return Strategy(x, lambda expression: expression.sum())

    def _set_relations(
        self, declaration: Declaration, x: Any, within: Simplex | Ball | Polyhedron
    ) -> dict[str, Relation]:
        name = declaration.name.removeprefix(self._agent.prefix)
        relations = {f"{name}_set": within._relation(self._strategy(declaration, x))}
        if isinstance(within, Simplex) and "lower" in declaration.moving:
            relations[f"{name}_sign"] = x >= 0
        for title, relation in relations.items():
            self._model._constraint_name(title, self._agent)
            self._model._admit(relation.body, f"the strategy set of '{declaration.name}'", [declaration.leaf])
        return relations

    def _scalar(self, expression: Any, role: str) -> Tensor:
        tensor = read(expression)
        if tensor.size != 1:
            raise ModelError(
                f"The {role} of {self._agent.title} has shape {tensor.shape}, and must be one number. Use .sum()."
            )
        return self._model._admit(tensor, f"the {role} of {self._agent.title}")

    def _objective(self, expression: Any) -> Tensor:
        return self._scalar(expression, "objective")

    def _set_objective(self, expression: Any, maximizes: bool) -> None:
        agent = self._agent
        if agent.objective is not None or agent.operators or agent.equations:
            held = "an operator" if agent.objective is None else "an objective"
            raise ModelError(f"The {agent.title} already has {held}. Give it one objective, with all the terms.")
        agent.objective, agent.maximizes = self._objective(expression), maximizes

    def _own_entries(self, x: Tensor) -> list[tuple[Declaration, np.ndarray, np.ndarray]]:
        """Each variable that x draws on, which entries of x lead to it, and the positions in it."""
        x, found = x.as_expression(), []
        assert x.node is not None
        for node, chosen, positions in sources_of(x.node, x.entries.ravel()):
            declaration = self._model._leaves.get(node)
            if declaration is None or declaration.owner != self._agent.name:
                entry = wrap(x.rearranged(x.entries.flat[chosen[0]]))
                raise ModelError(
                    f"{brief(entry)} is not a variable of {self._agent.title}. Pass one of its variables first."
                )
            found.append((declaration, chosen, positions))
        return found

    def _set_operator(self, variable: Any, operator: Any) -> None:
        agent, x = self._agent, read(variable)
        parts = self._own_entries(x)
        if agent.objective is not None:
            raise ModelError(f"The {agent.title} already has an objective. Use an objective or operators.")
        values = _operator_values(variable, x, operator)
        self._model._admit(values, f"the operator of '{brief(variable)}'")
        self._mark_as_paired(variable, parts)
        for declaration, chosen, positions in parts:
            agent.operators.append((declaration, positions, values.rearranged(values.entries.ravel()[chosen])))

    def _add_equation(self, equation: Any, name: str | None) -> None:
        agent, relation = self._agent, as_relation(equation)
        if not relation.equality:
            raise ModelError("An equation needs ==. Pair an inequality with its variable: operator(x, lhs >= rhs).")
        if agent.objective is not None:
            raise ModelError(f"The {agent.title} has an objective. State its equations with subject_to.")
        if agent.axis is not None:
            raise ModelError(f"The {agent.title} cannot have equations. Give them to one market player.")
        check_name(name := f"equation_{len(agent.equations) + 1}" if name is None else name, "equation")
        if any(other.name == agent.prefix + name for other in agent.equations):
            raise ModelError(f"The equation name '{name}' is already used. Give this one another name.")
        body = self._model._admit(relation.body, f"the equation '{name}'")
        agent.equations.append(Rows(agent.prefix + name, body.shape, body.axes, agent.name, equality=True, body=body))

    def _mark_as_paired(self, variable: Any, parts: list[tuple[Declaration, np.ndarray, np.ndarray]]) -> None:
        marks, seen = self._agent.has_operator, dict[Declaration, list[np.ndarray]]()
        for declaration, _, positions in parts:
            seen.setdefault(declaration, []).append(positions)
        for declaration, groups in seen.items():
            positions = np.concatenate(groups)
            if declaration.name not in marks:
                marks[declaration.name] = np.zeros(declaration.size, dtype=bool)
            if (taken := marks[declaration.name][positions]).any():
                name = declaration.entry_name(int(positions[np.argmax(taken)]))
                raise ModelError(f"'{name}' already has an operator. Give each variable exactly one.")
            if len(positions) > 1 and not np.diff(np.sort(positions)).all():
                raise ModelError(
                    f"A variable occurs twice in {brief(variable)}. Give each variable exactly one operator."
                )
        for declaration, _, positions in parts:
            marks[declaration.name][positions] = True


def _operator_values(variable: Any, x: Tensor, operator: Any) -> Tensor:
    """F with one entry for each entry of x. A relation gives its greater side minus its lesser one."""
    if isinstance(operator, Relation):
        values = operator.body if operator.equality else read(-wrap(operator.body))
    else:
        values = read(operator)
    if values.size == 1 and (x.size == 1 or (values.node is None and not values.ndim)):
        return values.rearranged(np.broadcast_to(values.entries.ravel()[0], x.shape)).as_expression()
    try:
        if values.ndim != x.ndim:
            raise ShapeError(values)
        fitted = fit(values, x)
        if values.size < x.size:
            raise ShapeError(values)
    except ShapeError as error:
        raise ModelError(
            f"The operator of '{brief(variable)}' {error}, but the variable has shape {x.shape}. "
            "Give one entry for each entry of the variable."
        ) from None
    return fitted.as_expression()
