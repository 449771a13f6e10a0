"""All that has been declared in a model. The compiler reads this, and the model classes write it."""

from __future__ import annotations

import copy
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._errors import ModelError
from eqmodel._language.arrays.axes import Axis
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Multiplier, Rows, check_name
from eqmodel._language.graph.nodes import Leaf, Node, leaves_under, walk
from eqmodel._language.handles import Constraint
from eqmodel._language.layout import Family, Layout
from eqmodel._language.routes import RouteSet
from eqmodel._language.verbs.relations import Relation


@dataclass(eq=False)
class Agent:
    """Whoever chooses some variables: a player, a family of them along `axis`, or a model that has none."""

    name: str
    prefix: str = ""
    axis: Axis | None = None
    variables: list[Declaration] = field(default_factory=list)
    # One entry for each player.
    objective: Tensor | None = None
    maximizes: bool = False
    # A variable, some positions in it, and their operators.
    operators: list[tuple[Declaration, np.ndarray, Tensor]] = field(default_factory=list)
    has_operator: dict[str, np.ndarray] = field(default_factory=dict)
    equations: list[Rows] = field(default_factory=list)
    # The bifunction is the largest of all the entries of these.
    pieces: list[Tensor] = field(default_factory=list)
    constraint_count: int = 0
    # Whether it anticipates the equilibrium of the others.
    leads: bool = False
    # Flat sides, each at least 0, of which one must be 0 in each entry.
    pairs: list[tuple[str, Tensor, Tensor]] = field(default_factory=list)

    @property
    def title(self) -> str:
        kind = "model" if not self.prefix else "leader" if self.leads else "family" if self.axis else "player"
        return f"{kind} '{self.name}'"

    @property
    def family(self) -> Family:
        return Family(self.name, self.axis, self.objective is not None)


class Statement:
    def __init__(self, name: str) -> None:
        check_name(name, "model")
        self.name = name
        # Every node in use, sources first. Pickle meets it first, and so never recurses deeply.
        self._nodes: dict[Node, None] = {}
        self._agents: dict[str, Agent] = {}
        self._variables: dict[str, Declaration] = {}
        self._parameters: dict[str, Declaration] = {}
        self._constraints: dict[str, Rows] = {}
        # The deviation of each variable that has one, by the variable's name.
        self._deviations: dict[str, Declaration] = {}
        # What each leaf stands for here. A copy of a model also knows the leaves of its original.
        self._leaves: dict[Node, Declaration] = {}
        # The equations that determine the implicit variables, which have no owner, and the entries that have one.
        self._definitions: list[Rows] = []
        self._defined: dict[str, np.ndarray] = {}
        # For each variable within Routes, by its name.
        self._route_sets: dict[str, RouteSet] = {}
        # The names of the integer variables. The compiler refuses a model that has any.
        self._integers: list[str] = []
        # The multipliers that expressions use.
        self._multipliers: dict[Node, Multiplier] = {}
        self._counts = {"variables": 0, "constraints": 0, "parameter entries": 0}
        # Set by from_pyomo: what `load_into` needs to write a result back.
        self._origin: Any = None
        # Also set by from_pyomo, whose fixed variables are parameters: how many equations these leave implied.
        self._spare_equations = 0
        self._compiled: Any = None
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compiled": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    def __copy__(self) -> Statement:
        """A model of its own, in which the expressions of this one still hold."""
        shared = {
            id(thing): thing for thing in (*self._nodes, *self._constraints.values(), *self._multipliers.values())
        }
        twin = copy.deepcopy(self, shared)
        for declaration in set(twin._leaves.values()):
            declaration.leaf = Leaf(declaration, declaration.size, declaration.leaf.varies)
            twin._register(declaration)
        return twin

    @property
    def _leaders(self) -> list[Agent]:
        return [agent for agent in self._agents.values() if agent.leads]

    def _is_led(self, declaration: Declaration) -> bool:
        """Whether it is a leader's variable."""
        return declaration.owner in self._agents and self._agents[declaration.owner].leads

    def _layout(self) -> Layout:
        families = [agent.family for agent in self._agents.values()]
        variables, parameters = [*self._variables.values()], [*self._parameters.values()]
        return Layout(self.name, variables, parameters, [*self._constraints.values()], families, self._snapshot())

    def _snapshot(self) -> Statement:
        """The model as it stands, for printing. It shares the expressions, and later declarations do not reach it."""
        snapshot = object.__new__(type(self))
        vars(snapshot).update(vars(self._view()))
        for name, agent in self._agents.items():
            containers = {part: value.copy() for part, value in vars(agent).items() if isinstance(value, dict | list)}
            snapshot._agents[name] = copy.copy(agent)
            vars(snapshot._agents[name]).update(containers)
        return snapshot

    def _view(self) -> Statement:
        """The same declarations in containers of their own, for the compiler to rearrange."""
        view = Statement(self.name)
        for name in vars(view).keys() - {"_compiled", "_lock"}:
            value = getattr(self, name)
            setattr(view, name, value.copy() if isinstance(value, dict | list) else value)
        return view

    def _prune(self) -> None:
        """In a view, forget the nodes that only what was taken out of it had used."""
        rows = [*self._constraints.values(), *self._definitions]
        used = [bound for variable in self._variables.values() for _, bound in variable.moving.values()]
        for agent in self._agents.values():
            rows += agent.equations
            used += [*agent.pieces, *(values for *_, values in agent.operators), *filter(None, [agent.objective])]
        used += [each.body for each in rows if each.body]
        self._nodes = dict.fromkeys(walk(tensor.node for tensor in used if tensor.node))
        self._multipliers = {leaf: symbol for leaf, symbol in self._multipliers.items() if leaf in self._nodes}

    def _substitute(self, old: Declaration, new: Declaration) -> None:
        """Make the expressions in a variable stand for another declaration of its name."""
        self._leaves.update({leaf: new for leaf, declaration in self._leaves.items() if declaration is old})
        if new.is_parameter:
            del self._variables[old.name]
        (self._parameters if new.is_parameter else self._variables)[new.name] = new

    def _check_complete(self) -> None:
        """Raise if a part is missing. It runs before the model is compiled."""
        if not self._variables:
            raise ModelError(f"The model '{self.name}' is empty. Declare its variables first.")

    def _refuse_integers(self, purpose: str) -> None:
        if self._integers:
            raise ModelError(
                f"{purpose} cannot take '{self.name}': '{self._integers[0]}' is an integer, so no one set of "
                "conditions describes the model. Use eq.solve, eq.solve_all or eq.sweep, or make it a parameter."
            )

    def _check_new(self, name: str, kind: str) -> None:
        check_name(name, kind)
        if name in self._variables or name in self._parameters:
            raise ModelError(f"The name '{name}' is already used in this model. Give the {kind} another name.")

    def _reserve(self, more: int, what: str, limit: int) -> None:
        limits.enforce(self._counts[what] + more, limit, what)

    def _register(self, declaration: Declaration) -> None:
        self._leaves[declaration.leaf] = declaration
        self._nodes[declaration.leaf] = None
        self._compiled = None

    def _admit(self, tensor: Tensor, place: str, own: Sequence[Node] = ()) -> Tensor:
        """Take an expression into the model. Only new nodes are visited, so a shared sum costs once."""
        tensor = tensor.as_expression()
        assert tensor.node is not None
        new = walk([tensor.node], known=self._nodes)
        for node in new:
            if type(node) is not Leaf or node in own:
                continue
            if self._has_multiplier(node.declaration):
                self._multipliers[node] = node.declaration
            else:
                raise ModelError(
                    f"{place[0].upper()}{place[1:]} uses '{_entry_in_use(node, tensor, new)}', which belongs to "
                    f"another model. Declare it in '{self.name}'."
                )
        self._nodes.update(dict.fromkeys(new))
        self._compiled = None
        return tensor

    def _has_multiplier(self, declaration: Declaration) -> bool:
        return isinstance(declaration, Multiplier) and self._constraints.get(declaration.rows.name) is declaration.rows

    def _constraint_name(self, name: str | None, agent: Agent | None) -> str:
        prefix = agent.prefix if agent else ""
        if name is None:
            stem, number = ("constraint", agent.constraint_count) if agent else ("shared", len(self._constraints))
            names = (f"{stem}_{later}" for later in count(number + 1))
            name = next(free for free in names if prefix + free not in self._constraints)
        check_name(name, "constraint")
        if prefix + name in self._constraints:
            raise ModelError(f"The constraint name '{prefix + name}' is already used. Give this one another name.")
        return prefix + name

    def _add_constraint(self, relation: Relation, name: str | None, agent: Agent | None, **facts: Any) -> Constraint:
        name = self._constraint_name(name, agent)
        self._reserve(relation.body.size, "constraints", limits.CONSTRAINTS)
        body = self._admit(relation.body, f"the constraint '{name}'")
        assert body.node is not None
        if self._deviations and any(
            self._leaves.get(leaf) in self._deviations.values() for leaf in leaves_under(body.node)
        ):
            raise ModelError(f"The constraint '{name}' uses a deviation. State it in x; it binds y as well.")
        owner = agent.name if agent else None
        rows = Rows(name, body.shape, body.axes, owner, equality=relation.equality, body=body, **facts)
        self._constraints[name] = rows
        self._counts["constraints"] += body.size
        if agent:
            agent.constraint_count += 1
        return Constraint(rows)


def _entry_in_use(leaf: Leaf, root: Tensor, nodes: list[Node]) -> str:
    """The name of one entry of the leaf that the expression reads."""
    uses = [(root.node, root.entries), *(term[:2] for node in nodes for term in node.terms)]
    positions = np.ravel(next(positions for source, positions in uses if source is leaf))
    return leaf.declaration.entry_name(int(positions[0])) if len(positions) else leaf.declaration.name
