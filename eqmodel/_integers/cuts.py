"""Every equilibrium of a game in binary variables, by equilibrium inequalities (Dragotto and Scatamacchia 2023).

At an equilibrium no player does worse than it would by any one reply. For a quadratic cost that is a linear row in the
variables and their products. The master finds a point that meets the rows so far, and the replies to it give more.
"""

from collections.abc import Callable, Iterator

import numpy as np

from eqmodel import _limits as limits
from eqmodel._integers.model import IntegralInstance
from eqmodel._integers.programs import joint_program, marginal_costs
from eqmodel._integers.replies import BestReplies, most_nodes
from eqmodel._integers.verdict import IntegerVerdict, judged
from eqmodel._kkt.tolerances import KKT_TOLERANCE
from eqsolvers.integer.minimize import minimize
from eqsolvers.integer.program import ROUNDING, Entries, Program
from eqsolvers.monitor import Monitor

# The master is solved at most this many times, and search="full" multiplies that.
ROUNDS = 200
# The master minimizes the largest violation of a cut, whose largest coefficient is 1. So it always has a point, and
# the proof rests on a bound. A violation under this rules nothing out.
VIOLATION = 1e-5


def can_be_cut(at: IntegralInstance) -> bool:
    """Whether the game is small, binary and quadratic. No row may link players, so that a reply is always feasible."""
    problem = at.problem
    is_binary = at.integral.is_pure and (at.lower >= 0).all() and (at.upper <= 1).all()
    is_apart = problem.coupled_row is None and not len(problem.shared_rows)
    return bool(is_binary and is_apart and len(at.lower) <= limits.CUT_BINARIES and marginal_costs(at))


class Cuts:
    """It is used as `Enumeration` is.

    The master's variables are x, then the products x[first] * x[second], and last the largest violation of a cut.
    """

    def __init__(self, replies: BestReplies, monitor: Monitor) -> None:
        self.replies, self.at, self.monitor = replies, replies.at, monitor
        self.doubts: list[str] = []
        self.continua: list[IntegerVerdict] = []
        self._joint, costs = joint_program(self.at), marginal_costs(self.at)
        assert costs is not None
        self._slopes, self._curvature = costs[0], costs[1].toarray()
        self._first, self._second = np.nonzero(np.triu((self._curvature != 0) | (self._curvature.T != 0), 1))
        self._width = len(self._slopes) + len(self._first)
        # Each cut is an array of its coefficients, followed by its limit.
        self._cuts: list[np.ndarray] = []

    def equilibria(self, is_wanted: Callable[[np.ndarray], bool] = lambda x: True) -> Iterator[IntegerVerdict]:
        self.monitor.stage, size = "cuts", len(self._slopes)
        for _ in range(most_nodes(ROUNDS)):
            self.monitor.advance()
            least = minimize(self._master(), None, VIOLATION, most_nodes(), self.monitor.deadline)
            if least.bound > VIOLATION:
                return
            if least.best.x is None or least.best.cost > 3 * VIOLATION:
                break
            x = least.best.x[:size]
            for player in self.at.integral.players:
                if (reply := self.replies.of(player, x)).gain:
                    self._cuts.append(self._inequality(player, reply.x))
            # A no-good cut: the next point must differ from this one in some variable.
            self._cuts.append(np.concatenate([2 * x - 1, np.zeros(len(self._first)), [x.sum() - 1]]))
            if is_wanted(x):
                verdict = judged(self.replies, x, None, KKT_TOLERANCE)
                self.doubts += verdict.doubts
                if verdict:
                    yield verdict
        self.doubts.append("The cuts did not rule out all the other choices of the integers.")

    def _inequality(self, player: int, reply: np.ndarray) -> np.ndarray:
        """The player's cost at x, less its cost at the reply against the rivals in x, is at most 0."""
        is_own = self.at.problem.owner == player
        y, slopes, rows = reply * is_own, self._slopes * is_own, self._curvature * is_own[:, None]
        # The terms of the cost that hold an own variable are slopes . x + x' products x.
        products = rows * np.where(is_own, 0.5, 1.0)
        linear = slopes + products.diagonal() - (y @ rows) * ~is_own
        cut = np.concatenate(
            [linear, (products + products.T)[self._first, self._second], [(slopes + products @ y) @ y]]
        )
        cut /= np.abs(cut[:-1]).max() or 1.0
        return cut * (np.abs(cut) > ROUNDING * len(cut))

    def _master(self) -> Program:
        joint, first, second, width = self._joint, self._first, self._second, self._width
        cuts, count = np.reshape(self._cuts, (-1, width + 1)), len(first)
        matrix = np.column_stack([cuts[:, :-1], -np.ones(len(cuts))])
        product, ones = joint.size + np.arange(count), np.ones(count)
        under_first, under_second, over_sum = joint.rows + np.arange(3 * count).reshape(3, count)
        row, column = np.nonzero(matrix)
        limit = np.concatenate([joint.limit, np.zeros(2 * count), ones, cuts[:, -1]])
        return Program(
            np.append(np.zeros(width), 1.0),
            Entries.none(),
            Entries.joined(
                joint.matrix,
                # A product is at most either factor, and at least their sum less 1.
                *[(under_first, product, ones), (under_first, first, -ones)],
                *[(under_second, product, ones), (under_second, second, -ones)],
                *[(over_sum, product, -ones), (over_sum, first, ones), (over_sum, second, ones)],
                (joint.rows + 3 * count + row, column, matrix[row, column]),
            ),
            limit,
            np.append(joint.noise, np.zeros(len(limit) - joint.rows)),
            np.append(joint.is_equality, np.zeros(len(limit) - joint.rows, dtype=bool)),
            np.append(joint.lower, np.zeros(count + 1)),
            np.concatenate([joint.upper, ones, [np.inf]]),
            np.append(joint.is_integer, np.zeros(count + 1, dtype=bool)),
        )
