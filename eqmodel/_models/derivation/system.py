"""A compiled KKT system as a source of formulas. What is printed is read from the graph that the methods solve."""

from bisect import bisect_right
from functools import cached_property

import numpy as np

from eqmodel._compiler import hidden
from eqmodel._compiler.graphs.graph import CONSTANT, INPUT, LINEAR, NAMES, ZERO
from eqmodel._compiler.kkt import conditions_of
from eqmodel._compiler.problem import Problem
from eqmodel._language.declarations import Declaration
from eqmodel._language.printing.declared import Entries, symbol_of
from eqmodel._language.printing.formulas import Formula, Role, Symbol
from eqmodel._language.printing.names import Verbatim
from eqmodel._language.printing.notation import TEXT, Notation, printable
from eqmodel._language.printing.reading import Step, read_formula, sum_of

# Two kinds of unknown beside those of `hidden`: a norm's length, and a piece's weight in a bifunction's maximum.
_LENGTH, _WEIGHT = -1, -2
_HELPERS = {
    hidden.DETERMINED: ("kink", Role.VARIABLE),
    hidden.MULTIPLIER: ("kink_weight", Role.MULTIPLIER),
    hidden.SUGGESTED: ("norm_direction", Role.VARIABLE),
    _LENGTH: ("norm_length", Role.VARIABLE),
    _WEIGHT: ("objective_weight", Role.MULTIPLIER),
}


class ReadableSystem:
    """A place is one in z: the variables, the multipliers, and then the entries that only the system has.

    Some unknowns are shown by what they equal at every solution: a player's copy of an implicit variable by that
    variable, the slack of a surplus equation by 0, and the level of a kink that nobody moves by the kink.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._graph, self._kkt = problem, problem.graph, conditions_of(problem)
        self.first_row, self._first_hidden = len(problem.x), self._kkt.hidden_span.start
        entries = self._kkt.hidden
        is_slack = entries.kinds == hidden.SLACK
        is_value = (entries.kinds == hidden.DETERMINED) & (self._graph.highest[entries.nodes] < 0)
        self._equals = dict(zip(entries.nodes[is_value].tolist(), entries.fills[is_value].tolist()))
        self._equals |= dict.fromkeys(entries.nodes[is_slack].tolist(), ZERO)
        if problem.sources is not None:
            copies = slice(problem.shown.size, None)
            self._equals |= zip(problem.x[copies].tolist(), problem.x[problem.sources[copies]].tolist())
        self._surplus = self._first_hidden + np.flatnonzero(is_slack)
        # The place of each equation, in the order in which they were declared.
        self.equations = np.append(np.flatnonzero(problem.has_equation), self._surplus)
        self._is_helper = np.append(~(is_slack | is_value), np.ones(len(self._kkt.weights), dtype=bool))

    def everything(self) -> np.ndarray:
        """The rows that bind the copies of implicit variables are left out, since they repeat the definitions."""
        variables = np.flatnonzero(~self.problem.has_equation)
        return np.concatenate([variables, self.equations, self.first_row + np.arange(self.problem.shown.rows)])

    def with_helpers(self, places: np.ndarray) -> np.ndarray:
        """These places, and then those of the unknowns of kinks that their conditions need."""
        nodes = self._kkt.z[self._first_hidden :]
        is_needed, new = np.zeros(len(nodes), dtype=bool), places
        while len(new) and self._is_helper.any():
            is_new = np.isin(nodes, self._graph.below(self._kkt.expressions[new])) & self._is_helper & ~is_needed
            is_needed, new = is_needed | is_new, self._first_hidden + np.flatnonzero(is_new)
        return np.append(places, self._first_hidden + np.flatnonzero(is_needed))

    def name(self, place: int) -> str:
        if (equation := self._equation_name(place)) is not None:
            return equation
        name = printable(self._symbol(place).full_name)
        return f"{name}, {self._anticipated(place)}" if self._is_copy(place) else name

    def function(self, place: int, notation: Notation) -> Formula:
        return self._formula(int(self._kkt.expressions[place]), notation)

    def line(self, place: int, notation: Notation) -> str:
        function = self.function(place, notation)
        if (equation := self._equation_name(place)) is not None:
            return notation.labelled(equation, notation.relation(function, "==", {}))
        pair = notation.pair(self._symbol(place), *self._bounds(place, notation), function)
        if self._is_copy(place):
            return notation.noted(pair, self._anticipated(place))
        helper = place - self._first_hidden
        if 0 <= helper < len(self._kkt.hidden.kinds) and self._kkt.hidden.kinds[helper] == hidden.DETERMINED:
            kink = self._formula(int(self._kkt.hidden.fills[helper]), notation)
            return notation.noted(pair, "it stands for ", notation.formula(kink))
        return pair

    def _equation_name(self, place: int) -> str | None:
        if place < self.first_row:
            return self.problem.equation_name(place) if self.problem.has_equation[place] else None
        found = np.flatnonzero(self._surplus == place)
        return self.problem.equation_name(self.first_row + int(found[0])) if len(found) else None

    def _is_copy(self, place: int) -> bool:
        return self.problem.shown.size <= place < self.first_row

    def _anticipated(self, place: int) -> str:
        return f"as {self.problem.layout.player_name(self.problem.owner[place])} anticipates it"

    def _variable_at(self, place: int) -> tuple[Declaration, int]:
        problem = self.problem
        place = place if problem.sources is None else int(problem.sources[place])
        return _entry_at(problem.variables, self._variable_starts, place)

    @cached_property
    def _variable_starts(self) -> list[int]:
        return [self.problem.layout.span(variable).start for variable in self.problem.variables]

    @cached_property
    def _parameters(self) -> tuple[list[Declaration], list[int]]:
        return [*self.problem.parameters.values()], [*self.problem.parameter_places.values()]

    def _bounds(self, place: int, notation: Notation) -> tuple[Formula | None, Formula | None]:
        if place < self.first_row:
            return Entries(notation.width).bounds(*self._variable_at(place))
        return ({} if self._kkt.multiplier_lower[place - self.first_row] == 0 else None), None

    def _symbol(self, place: int) -> Symbol:
        if place < self.first_row:
            return symbol_of(*self._variable_at(place))
        if place < self._first_hidden:
            return self._multiplier(place - self.first_row)
        kinds, helper = self._helper_kinds, place - self._first_hidden
        name, role = _HELPERS[kinds[helper]]
        return Symbol(self._unused(name), (int(np.count_nonzero(kinds[:helper] == kinds[helper])),), role)

    def _multiplier(self, row: int) -> Symbol:
        problem = self.problem
        if row >= problem.shown.rows:
            copy, name = problem.shown.size + row - problem.shown.rows, self._unused("definition")
            labels = TEXT.symbol(self._symbol(copy)), problem.layout.player_name(problem.owner[copy])
            return Symbol(name, tuple(map(Verbatim, labels)), Role.MULTIPLIER, name)
        rows, position = problem.layout.row_at(row)
        symbol = symbol_of(rows.multiplier, position)
        is_ambiguous = rows.name in problem.layout.variables or rows.name in problem.parameters
        return symbol if is_ambiguous else symbol._replace(name=rows.name)

    @cached_property
    def _helper_kinds(self) -> np.ndarray:
        entries = self._kkt.hidden
        kinds = np.where((entries.kinds == hidden.SUGGESTED) & (entries.lower == 0), _LENGTH, entries.kinds)
        return np.append(kinds, np.full(len(self._kkt.weights), _WEIGHT))

    def _unused(self, name: str) -> str:
        """A name of ours, apart from all of the user's."""
        layout = self.problem.layout
        while name in layout.variables or name in layout.parameters or name in layout.constraints:
            name += "_"
        return name

    @cached_property
    def _order(self) -> np.ndarray:
        return self._kkt.z.argsort(kind="stable")

    def _formula(self, node: int, notation: Notation) -> Formula:
        return read_formula(self._step, node, notation.width, expands=True)

    def _step(self, node: int) -> Step | Symbol:
        graph, p = self._graph, self.problem.p
        if node in self._equals:
            return sum_of([(self._equals[node], 1.0)])
        if graph.op[node] != INPUT:
            first, last = graph.start[node : node + 2].tolist()
            return Step(
                None if graph.op[node] in (CONSTANT, LINEAR) else NAMES[graph.op[node]],
                float(graph.constant[node]),
                last - first,
                lambda place: (int(graph.child[first + place]), float(graph.weight[first + place])),
            )
        if len(p) and p[0] <= node <= p[-1]:
            return symbol_of(*_entry_at(*self._parameters, node - int(p[0])))
        return self._symbol(int(self._order[self._kkt.z.searchsorted(node, sorter=self._order)]))


def _entry_at(declarations: list[Declaration], starts: list[int], place: int) -> tuple[Declaration, int]:
    number = bisect_right(starts, place) - 1
    return declarations[number], place - starts[number]
