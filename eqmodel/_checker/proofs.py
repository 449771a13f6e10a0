"""For which parties the first-order conditions are proof: those whose own problem is convex."""

from collections.abc import Sequence

import numpy as np

from eqmodel._checker.balance import Balance
from eqmodel._compiler import calculus
from eqmodel._compiler.calculus import Cone
from eqmodel._compiler.convexity import Prover, is_semidefinite
from eqmodel._compiler.kkt import conditions
from eqmodel._compiler.problem import Instance, Party, Problem


class _Degrees:
    """The parties by the highest degree, in their own variables, of their costs and constraints."""

    def __init__(self, problem: Problem) -> None:
        kkt = conditions(problem)
        degrees = np.maximum(kkt.cost_degrees, kkt.own_row_degrees)
        if problem.shared_rows:
            degrees = np.maximum(degrees, problem.row_degrees[problem.shared_rows].max())
        if pieces := problem.parties[0].pieces:
            degrees[0] = max(degrees[0], calculus.degree(pieces, problem.y))
        # Only for a cost is the own block of the KKT Jacobian the Hessian of the party's Lagrangian.
        quadratic = (degrees == 2) & [party.cost is not None for party in problem.parties]
        single = np.array([len(party.places) == 1 for party in problem.parties])
        self.single_places = np.flatnonzero((quadratic & single)[problem.owner])
        self.several = [problem.parties[number] for number in np.flatnonzero(quadratic & ~single)]
        self.others = [problem.parties[number] for number in np.flatnonzero((degrees > 1) & ~quadratic)]


def unproved(balance: Balance) -> list[Party]:
    """The parties for which a better reply might exist although the first-order conditions hold."""
    instance = balance.system.instance
    problem, free = instance.problem, instance.lower < instance.upper
    degrees = problem.cached("degrees", lambda: _Degrees(problem))
    # A quadratic Lagrangian that is convex at these multipliers proves the party's choice best.
    places = degrees.single_places
    bent = places[~(balance.jacobian.diagonal()[places] >= 0) & free[places]] if len(places) else places
    doubtful = [problem.parties[number] for number in problem.owner[bent]]
    if degrees.several:
        blocks = balance.jacobian.diagonal_blocks(problem.owner)
        for party in degrees.several:
            own = party.places[free[party.places]]
            if len(own) and not is_semidefinite(blocks[own][:, own]):
                doubtful.append(party)
    if degrees.others:
        doubtful += problem.latest("unproved", instance.p.tobytes(), lambda: not_shown_convex(instance, degrees.others))
    return doubtful


def not_shown_convex(instance: Instance, parties: Sequence[Party]) -> list[Party]:
    """The parties that the composition rules cannot show convex for every choice of their rivals."""
    problem = instance.problem
    costs = [party.cost for party in parties if party.cost is not None]
    prover = Prover(instance, costs + problem.parties[0].pieces + problem.rows)

    def rows_convex(cone: Cone, rows: list[int]) -> list[bool]:
        nodes = [problem.rows[row] for row in rows]
        return [
            cone.degree.get(node, 0) <= 1 if problem.is_equality[row] else convex
            for row, node, convex in zip(rows, nodes, prover.convex(cone, nodes))
        ]

    jointly = rows_convex(Cone.over([problem.rows[row] for row in problem.shared_rows], problem.x), problem.shared_rows)
    shared = [row for row, convex in zip(problem.shared_rows, jointly) if not convex]

    def is_convex(party: Party) -> bool:
        rows, cost = party.rows + shared, [] if party.cost is None else [party.cost]
        cone = problem.cone(party, cost + [problem.rows[row] for row in rows])
        pieces = prover.convex(Cone.over(party.pieces, problem.y), party.pieces) if party.pieces else []
        return all(pieces + prover.convex(cone, cost)) and (not rows or all(rows_convex(cone, rows)))

    return [party for party in parties if not is_convex(party)]
