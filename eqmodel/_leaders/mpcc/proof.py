"""Branch and bound for a leader with linear rows and a quadratic objective, and proofs that no choice is feasible."""

from collections.abc import Callable

import numpy as np

from eqmodel import _allowance
from eqmodel._errors import listing
from eqmodel._leaders.mpcc.form import Form
from eqsolvers.monitor import Monitor
from eqsolvers.mpcc.convexify import DENSE
from eqsolvers.mpcc.dust import find_dust
from eqsolvers.mpcc.pair_tree import Forest, NotConvex
from eqsolvers.mpcc.relaxations import IllConditioned

# For each proof that some rows cannot hold.
FEASIBILITY_NODES = 2000
# Up to this many of the leader's constraints are left out in turn, to name those that matter.
MOST_NAMED = 8


class NoProof(Exception):
    """Why branch and bound cannot take the problem."""


class Proof:
    """The followers' conditions are necessary where their constraints are linear, so its bound holds for any."""

    def __init__(
        self, form: Form, gap: float, centre: np.ndarray | None = None, branch: np.ndarray | None = None
    ) -> None:
        """With a good point as the `centre`, no large value of a variable costs digits.

        With a `branch`, only that is searched.
        """
        if not form.is_linear[: form.own_rows].all():
            raise NoProof("a constraint of the leader's is not linear")
        if not form.is_linear.all():
            raise NoProof("the followers' conditions, or a pair's sides, are not linear in all the variables together")
        if not form.is_quadratic:
            raise NoProof("the leader's objective is not linear or quadratic")
        self.is_centred, self.origin = centre is not None, form.nearest_zero if centre is None else centre
        rows = np.arange(form.uncut_rows)
        typed = form.program(rows, form.nearest_zero, with_objective=True)
        program = find_dust(typed).swept(typed if centre is None else form.program(rows, centre, with_objective=True))
        if branch is not None:
            program.box = program.pairs.box_of(branch, program.box)
        try:
            self.forest = Forest(program, gap, _allowance.current().deadline)
        except IllConditioned:
            raise NoProof("the squares in the leader's objective differ too much in size for floating point") from None
        except NotConvex:
            raise NoProof(
                "the leader's objective is not convex, even with the followers' duality or at each of their pure "
                f"strategies, or it is quadratic in a part with over {DENSE:,} unknowns"
            ) from None
        if not self.forest.is_usable:
            raise NoProof("its coefficients differ too much in size for floating point, in any units")

    def run(self, nodes: float, tick: Callable[[], None]) -> None:
        self.forest.run(nodes, tick)

    def offer(self, w: np.ndarray) -> None:
        self.forest.offer(w - self.origin)

    @property
    def w(self) -> np.ndarray | None:
        return None if (move := self.forest.w) is None else self.origin + move


def _cannot_hold(form: Form, is_used: np.ndarray, monitor: Monitor) -> bool:
    program = form.program(np.flatnonzero(is_used), form.nearest_zero, with_objective=False)
    forest = Forest(find_dust(program).swept(program), 0.0)
    forest.run(FEASIBILITY_NODES, monitor.check_time)
    return forest.is_infeasible


def infeasibility(form: Form, monitor: Monitor, is_known: bool = False) -> str | None:
    """Why no choice is feasible, if the linear rows alone prove it."""
    is_used, goal = form.is_linear.copy(), form.goal
    problem = form.hierarchy.followers
    if (problem.graph.degree[problem.rows] > 1).any() and not form.is_linear.all():
        # At a curved constraint a follower's multipliers need not exist, so only its feasibility is certain.
        is_used &= ~((form.partners >= form.own) & (form.partners < form.own + len(problem.x)))
    if not (is_known or _cannot_hold(form, is_used, monitor)):
        return None
    is_own = np.arange(len(is_used)) < form.own_rows
    if not goal.constraints or _cannot_hold(form, is_used & ~is_own, monitor):
        if goal.pairs or not form.hierarchy.has_followers:
            return f"The complements of the {goal.title} cannot all hold with the rest. Check their signs and bounds."
        return (
            f"The followers have no equilibrium at any choice within the bounds of the {goal.title}. "
            "Check their constraints, and that their own problems are bounded."
        )
    needed, first = [], 0
    for constraint in goal.constraints:
        without = is_used.copy()
        without[first : (first := first + constraint.size)] = False
        if len(goal.constraints) <= MOST_NAMED and _cannot_hold(form, without, monitor):
            is_used = without
        else:
            needed.append(f"'{constraint.name}'")
    where = "at an equilibrium of the followers" if form.hierarchy.has_followers else "with its complements"
    return f"No choice of the {goal.title} meets {listing(needed)} {where}. Relax or remove one, or widen its bounds."
