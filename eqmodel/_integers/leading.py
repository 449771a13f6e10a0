"""A leader whose variables, if it has any, are all integers: each choice is tried against every equilibrium."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._checker.verdict import Status
from eqmodel._compiler.graphs.absorbing import absorb
from eqmodel._compiler.graphs.graph import Graph
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.numeric.rounding import Rounding
from eqmodel._compiler.problem import Instance
from eqmodel._errors import ModelError
from eqmodel._integers.cuts import Cuts, can_be_cut
from eqmodel._integers.enumeration import Enumeration
from eqmodel._integers.model import Integral, IntegralInstance, Parameters, are_met, whole_bounds
from eqmodel._integers.replies import INEXACT, BestReplies
from eqmodel._integers.results import IntegerResult, integer_outcome
from eqmodel._integers.verdict import IntegerVerdict, measured
from eqmodel._kkt.tolerances import CLEARLY
from eqmodel._language.expression import wrap
from eqmodel._language.graph.nodes import Node
from eqmodel._language.statement import Statement
from eqmodel._models.followers import followers_of
from eqmodel._results.outcome import Outcome
from eqmodel._results.points import start_within
from eqmodel._results.result import Result
from eqmodel._results.sensitivity import sensitivity
from eqsolvers.integer.program import count_points, whole_points
from eqsolvers.monitor import Monitor


class Led:
    """`shown` is the whole model's layout. To the `followers`, the leader's variables are parameters."""

    def __init__(self, model: Statement) -> None:
        model._check_complete()
        _refuse_other_leaders(model)
        self.shown, self.leaves, self.parameters = model._layout(), dict(model._leaves), dict(model._parameters)
        self.origin, (self.leader,) = model._origin, model._leaders
        view = followers_of(model)
        view._integers = [name for name in view._integers if name in view._variables]
        self.followers = Integral(view)
        self.lock, shown = self.followers.lock, self.shown
        number = shown.span(shown.families[self.leader.name]).start
        self.is_chosen = np.concatenate([shown.owners(each) == number for each in shown.variables.values()])
        self.is_integer = np.concatenate([np.full(each.size, each.is_integer) for each in model._variables.values()])
        self.rows = [rows for rows in model._constraints.values() if rows.owner == self.leader.name]
        self.is_own_row = (
            np.concatenate([[], *(shown.owners(rows) == number for rows in shown.constraints.values())]) > 0
        )
        self.is_equality = np.concatenate([[], *(np.full(rows.size, rows.equality) for rows in self.rows)]) > 0
        self.sign, self.function = -1.0 if self.leader.maximizes else 1.0, self._compile()

    def _compile(self) -> Function:
        """The leader's objective and then its rows, in the whole x and the user's parameters."""
        graph, sizes = Graph(), [parameter.size for parameter in self.parameters.values()]
        x, p = graph.variables(self.shown.size), graph.parameters(sum(sizes))
        firsts = {name: int(x[self.shown.span(each).start]) for name, each in self.shown.variables.items()}
        firsts |= {name: int(p[end - size]) for name, size, end in zip(self.parameters, sizes, np.cumsum(sizes))}
        leaves: dict[Node, int] = {leaf: firsts[declaration.name] for leaf, declaration in self.leaves.items()}
        tensors: list[Any] = [self.leader.objective, *(rows.body for rows in self.rows)]
        return Function(graph, np.concatenate(absorb(graph, tensors, leaves)), x, p)

    def bounds(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Of the leader's own variables."""
        pairs = [
            np.empty((2, 0)),
            *(np.array(whole_bounds(variable, parameters)) for variable in self.leader.variables),
        ]
        lower, upper = np.concatenate(pairs, axis=1)
        return lower, upper

    def following(self, parameters: Parameters, choice: np.ndarray) -> IntegralInstance:
        return IntegralInstance(self.followers, self.with_choice(parameters, choice))

    def with_choice(self, parameters: Parameters, choice: np.ndarray) -> Parameters:
        variables = self.leader.variables
        parts = np.split(choice, np.cumsum([variable.size for variable in variables], dtype=int))
        return parameters | {variable.name: part for variable, part in zip(variables, parts)}

    def whole(self, choice: np.ndarray | float, followers: np.ndarray | float) -> np.ndarray:
        x = np.empty(self.shown.size)
        x[self.is_chosen], x[~self.is_chosen] = choice, followers
        return x

    def evaluate(self, parameters: Parameters, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leader's cost and rows, and what each may err by."""
        work = self.function.work(x, np.concatenate([[], *parameters.values()]))
        values, errors = work[self.function.tape.outputs], Rounding(self.function.tape, work).of_outputs()
        values[0] *= self.sign
        return values, errors * (1.0 if self.followers.is_pure else INEXACT)


def _refuse_other_leaders(model: Statement) -> None:
    leader, *others = model._leaders
    continuous = [variable.name for variable in leader.variables if not variable.is_integer]
    faults = {
        "there are several leaders": others,
        f"the {leader.title} has complements": leader.pairs,
        f"the {leader.title} has no follower": len(model._agents) == 1,
        f"the {leader.title} uses a multiplier": model._multipliers,
        f"'{''.join(continuous[:1])}' is a continuous variable of the {leader.title}": continuous,
    }
    for fault, is_there in faults.items():
        if is_there:
            raise ModelError(
                f"'{model.name}' has integer variables, and {fault}. With integers there can be one leader, all of "
                "whose own variables are integers. Make the other choices parameters, and use eq.sweep."
            )


class Leading:
    """The search for the leader's best choice. `best` is the followers' verdict at `choice`."""

    def __init__(self, led: Led, parameters: Parameters, monitor: Monitor, seed: int) -> None:
        self.led, self.parameters, self.monitor, self.seed = led, parameters, monitor, seed
        self.lower, self.upper = led.bounds(parameters)
        self.choice, self.cost = np.round(start_within(led.leader.variables, self.lower, self.upper)), np.inf
        self.best: IntegerVerdict | None = None
        self.doubts: list[str] = []
        _enforce(count_points(self.lower, self.upper), f"the {led.leader.title}", limits.LEADER_CHOICES)

    def run(self) -> None:
        for choice in self._choices():
            self.monitor.advance()
            enumeration = self._enumeration(choice)
            for verdict in enumeration.equilibria(partial(self._improves, choice)):
                self.best, self.choice, self.cost = verdict, choice, self.cost_at(choice, verdict.x)[0]
                self.monitor.record(
                    self.led.whole(choice, verdict.x), objective=self.led.sign * self.cost, residual=0.0
                )
            self.doubts += enumeration.doubts

    def _improves(self, choice: np.ndarray, x: np.ndarray) -> bool:
        return self.cost_at(choice, x)[1] < self.cost

    def is_optimistic(self) -> bool:
        """Whether the followers have another equilibrium at the choice, which is worse for the leader."""
        assert self.best is not None
        ceiling = self.cost_at(self.choice, self.best.x)[1]
        return any(self._enumeration(self.choice).equilibria(lambda x: self.cost_at(self.choice, x)[0] > ceiling))

    def _enumeration(self, choice: np.ndarray) -> Enumeration | Cuts:
        enumeration = Enumeration(BestReplies(self.led.following(self.parameters, choice)), self.monitor, self.seed)
        if not enumeration.is_possible and can_be_cut(enumeration.at):
            return Cuts(enumeration.replies, self.monitor)
        _enforce(enumeration.choices, "the followers", enumeration.most_choices)
        return enumeration

    def _choices(self) -> Iterator[np.ndarray]:
        """Without those that break a row whatever the followers do."""
        for choice in whole_points(self.lower, self.upper) + 0.0:
            values, errors = self.led.evaluate(self.parameters, self.led.whole(choice, np.nan))
            if (np.isnan(values[1:]) | are_met(values[1:], errors[1:], self.led.is_equality)).all():
                yield choice

    def cost_at(self, choice: np.ndarray, x: np.ndarray) -> tuple[float, float]:
        """The leader's cost, and that raised by what rounding could explain. Both are infinite if it breaks a row."""
        values, errors = self.led.evaluate(self.parameters, self.led.whole(choice, x))
        if not (np.isfinite(values[0]) and are_met(values[1:], errors[1:], self.led.is_equality).all()):
            return np.inf, np.inf
        return float(values[0]), float(values[0] + CLEARLY * errors[0])

    def ending(self) -> tuple[Status, str]:
        """Of a search that ran to its end."""
        title, doubt = self.led.leader.title, "".join(self.doubts[:1])
        if self.best is None and doubt:
            return Status.STALLED, f"No equilibrium was found that the {title} can have, but one may exist. {doubt}"
        if self.best is None:
            return Status.NOT_EQUILIBRIUM, f"No equilibrium exists that the {title} can have: all were ruled out."
        if doubt:
            return (
                Status.SOLVED,
                f"The guarantee is local: the {title} may have a better choice. {doubt} {self.best.message}",
            )
        return Status.SOLVED, f"It is proved by enumeration that the {title} can do no better. {self.best.message}"

    def outcome(self, status: Status, message: str, method: str, began: float) -> Outcome:
        """In the whole model's layout. The leader's rows have no multipliers, and get 0."""
        led, at = self.led, self.led.following(self.parameters, self.choice)
        start = at.rounded(start_within(led.followers.shown.variables.values(), at.lower, at.upper))
        verdict = measured(BestReplies(at), start) if self.best is None else self.best
        inner = integer_outcome(verdict, method, self.monitor, began)
        values, errors = led.evaluate(self.parameters, x := led.whole(self.choice, inner.x))
        is_inner = np.concatenate(
            [~led.is_chosen, ~led.is_own_row, np.ones(len(inner.multipliers) - len(at.problem.rows), bool)]
        )
        z, conditions, active = np.zeros(len(is_inner)), np.zeros(len(is_inner)), np.zeros(len(is_inner), dtype=bool)
        z[is_inner], conditions[is_inner], active[is_inner] = (
            np.append(inner.x, inner.multipliers),
            inner.conditions,
            inner.active,
        )
        own = len(x) + np.flatnonzero(led.is_own_row)
        conditions[own], active[own] = -values[1:], -values[1:] > CLEARLY * errors[1:]
        objective, is_solved = float(led.sign * values[0]), status == Status.SOLVED
        payoffs = dict(zip(led.followers.shown.optimizers, at.fixed(inner.x).payoffs(inner.x).tolist()))
        return replace(
            inner,
            status=status,
            message=message,
            guarantee=("local" if self.doubts else inner.guarantee) if is_solved else None,
            isolated=None,
            x=x,
            multipliers=z[len(x) :],
            conditions=conditions,
            active=active,
            lower=led.whole(self.lower, at.lower),
            upper=led.whole(self.upper, at.upper),
            parameters=self.parameters,
            integers=np.flatnonzero(led.is_integer).tolist(),
            objective=objective,
            bound=objective if is_solved and not self.doubts else None,
            computed={"gap": None, "payoffs": {name: payoffs.get(name, objective) for name in led.shown.optimizers}},
        )


def _enforce(choices: float, whose: str, most: int) -> None:
    if choices > most:
        raise ModelError(
            f"With a leader, every choice of the integers is tried. Those of {whose} have "
            f"{'infinitely many' if np.isinf(choices) else f'{choices:,.0f}'} choices, and the limit is {most:,}. "
            "Give them tighter bounds, or use a smaller model."
        )


class LedResult(Result):
    """Its regrets and sensitivities are the followers' at the leader's choice."""

    def __init__(self, led: Led, outcome: Outcome) -> None:
        super().__init__(led.shown, outcome)
        self._source = self._led = led

    def _live(self, purpose: str) -> Instance:
        raise ModelError(f"{purpose} is not defined for a model with a leader.")

    def _followers(self) -> IntegerResult:
        led, outcome = self._led, self._outcome
        multipliers = np.delete(outcome.multipliers, np.flatnonzero(led.is_own_row))
        parameters = led.with_choice(outcome.parameters, outcome.x[led.is_chosen])
        inner = replace(
            outcome, x=outcome.x[~led.is_chosen], multipliers=multipliers, parameters=parameters, computed={}
        )
        return IntegerResult(led.followers, inner)

    def _sensitivity(self, target: Any, parameter: Any) -> Any:
        leader, followers = self._led.leader, self._followers()
        if getattr(target, "_agent", None) is leader or (isinstance(target, str) and target == leader.name):
            assert leader.objective is not None
            target = wrap(leader.objective)
        with self._led.lock, np.errstate(all="ignore"):
            return sensitivity(self, followers._checked(followers._live("A sensitivity"))._exact, target, parameter)

    @property
    def regret(self) -> dict[str, float]:
        if "regret" not in self._outcome.computed:
            known, own = self._followers().regret, 0.0 if self.solved else np.nan
            self._outcome.computed["regret"] = {name: known.get(name, own) for name in self._layout.players}
        return dict(self._outcome.computed["regret"])
