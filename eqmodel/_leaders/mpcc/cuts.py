"""A follower's better reply becomes a row: wherever the leader goes, that follower must do at least as well."""

import numpy as np

from eqmodel._checker.replies import Replies
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.problem import Instance
from eqmodel._kkt.multipliers import fit_multipliers
from eqmodel._kkt.point import evaluate
from eqmodel._leaders.mpcc.form import Form

# Relative to its terms, a row this near 0 binds the reply.
BINDING = 1e-6


class Cuts:
    """A cut holds everywhere if the reply is feasible everywhere.

    Where others move the follower's constraints, the reply's cost is corrected by its multipliers, which is right to
    first order only. Such a cut is `local`, and is switched off when the search moves on. No proof rests on a cut.
    """

    def __init__(self, form: Form) -> None:
        self.form = form
        self.local: list[int] = []
        self.replies: list[np.ndarray] = []

    def forget_local(self) -> None:
        self.form.is_on[self.local] = False

    def add(self, replies: Replies) -> None:
        """One row for each player that the replies refute."""
        form, reply = self.form, replies.after_refuting()
        assert reply is not None
        problem, graph, system = replies.problem, form.graph, replies.kkt.system
        x = form.followers(form.w)[: len(reply)]
        images = np.concatenate([self._reply_nodes(replies.instance, reply), x, form.parameter_nodes])
        roots = np.append(replies.f.shares, replies.f.reply_rows[2])
        nodes = transplant(problem.graph, roots, np.concatenate([problem.y, problem.x, problem.p]), graph, images)
        shares, rows = np.split(nodes, [len(replies.f.shares)])
        if len(shares) != problem.players:
            shares = graph.reduce("max", np.array([len(shares)]), shares)
        moves = graph.degree[rows] > 0
        prices = (
            fit_multipliers(evaluate(system, reply, None), BINDING)[replies.rows] * moves if moves.any() else 0 * moves
        )
        everyone = np.arange(problem.players)
        terms = (
            np.append(everyone, replies.row_player),
            np.append(shares, rows),
            -np.append(np.ones(len(shares)), prices),
        )
        players = np.flatnonzero(replies.refutes)
        numbers = form.add_cuts(graph.linear(problem.players, *terms)[players])
        is_moved = np.isin(players, replies.row_player[moves]) | bool(len(problem.bound_places))
        self.local += numbers[is_moved].tolist()
        self.replies.append(reply)

    def _reply_nodes(self, instance: Instance, reply: np.ndarray) -> np.ndarray:
        """An entry that lies on a bound stays on it, wherever a leader moves that bound."""
        form = self.form
        problem, nodes = instance.problem, form.graph.constants(reply)
        bounds = transplant(problem.graph, problem.bound_expressions, problem.p, form.graph, form.parameter_nodes)
        entries = problem.bound_places % len(reply)
        levels = np.append(instance.lower, instance.upper)[problem.bound_places]
        is_on = np.isclose(reply[entries], levels, rtol=BINDING, atol=0)
        nodes[entries[is_on]] = bounds[is_on]
        return nodes
