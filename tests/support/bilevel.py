"""Small random linear-quadratic leader problems, and their optimum by enumeration of the follower's active sets."""

from itertools import product

import numpy as np
from scipy.optimize import linprog, minimize

import eqmodel as eq


class LinearQuadratic:
    """The follower takes y >= 0 with A y + B x <= b, to minimise y'Qy / 2 + (C x + c) . y.

    The leader takes x in [-3, 3] with e . v <= limit, to minimise |R v|^2 / 2 + d . v, where v = (x, y). Either
    square may be 0, and whole numbers make many ties. Some of these problems are infeasible, and some unbounded.
    """

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.nx, self.ny, rows = random.integers(1, 3), random.integers(1, 4), random.integers(1, 4)
        size = self.nx + self.ny

        def draw(*shape):
            return random.integers(-3, 4, shape) * 1.0 if seed % 2 else random.normal(size=shape).round(2)

        root = draw(random.integers(0, self.ny + 1), self.ny)
        self.Q, self.C, self.c = root.T @ root, draw(self.ny, self.nx), draw(self.ny)
        self.A, self.B, self.b = draw(rows, self.ny), draw(rows, self.nx), draw(rows) + 1
        self.R, self.d = draw(random.choice([0, 1, size]), size), draw(size)
        self.e, self.limit = draw(size), draw(1)[0] + 1

    def model(self, units=(1.0, 1.0, 1.0, 1.0)):
        """The units are those of x, y, the leader's cost and the follower's."""
        model = eq.Game()
        leader, follower = model.leader("leader"), model.player("follower")
        x = leader.variable("x", self.nx, lower=-3 * units[0], upper=3 * units[0]) / units[0]
        y = follower.variable("y", self.ny, lower=0) / units[1]
        follower.minimize(units[3] * (y @ self.Q @ y / 2 + (self.C @ x + self.c) @ y))
        follower.subject_to(self.A @ y + self.B @ x <= self.b)
        v = np.concatenate([x, y])
        leader.minimize(units[2] * (v @ (self.R.T @ self.R) @ v / 2 + self.d @ v))
        leader.subject_to(self.e @ v <= self.limit)
        return model

    def optimum(self):
        """The least cost: infinite if nothing is feasible, and minus infinity if it is unbounded."""
        nx, ny, rows = self.nx, self.ny, len(self.b)
        # In (x, y, multipliers), each pair is two rows of `sides @ point + ends`.
        slopes = np.block([[self.C, self.Q, self.A.T], [-self.B, -self.A, np.zeros((rows, rows))]])
        sides, ends = (
            np.vstack([np.eye(nx + ny + rows)[nx:], slopes]),
            np.concatenate([np.zeros(ny + rows), self.c, self.b]),
        )
        below = np.vstack([-sides, np.append(self.e, np.zeros(rows))]), np.append(ends, self.limit)
        least = np.inf
        for choice in product([0, ny + rows], repeat=ny + rows):
            zero = np.arange(ny + rows) + choice
            least = min(least, self._least(below, (sides[zero], -ends[zero]), rows))
        return least

    def _least(self, below, equal, rows):
        R, d = np.hstack([self.R, np.zeros((len(self.R), rows))]), np.append(self.d, np.zeros(rows))
        others = len(d) - self.nx
        bounds, directions = [(-3, 3)] * self.nx + [(None, None)] * others, [(0, 0)] * self.nx + [(-1, 1)] * others
        start = linprog(0 * d, *below, *equal, bounds)
        if not start.success:
            return np.inf
        flat = np.vstack([equal[0], R])
        if linprog(d, below[0], 0 * below[1], flat, np.zeros(len(flat)), directions).fun < -1e-9:
            return -np.inf
        if not R.any():
            return linprog(d, *below, *equal, bounds).fun
        # SLSQP fails on dependent equalities, so it works in their null space.
        _, values, axes = np.linalg.svd(equal[0])
        basis = axes[(values > 1e-10).sum() :].T
        matrix = np.vstack([below[0], np.eye(len(d))[: self.nx], -np.eye(len(d))[: self.nx]])
        room = np.append(below[1], [3] * 2 * self.nx) - matrix @ start.x + 1e-10

        def cost(move):
            point = start.x + basis @ move
            return (R @ point) @ (R @ point) / 2 + d @ point, basis.T @ (R.T @ (R @ point) + d)

        inside = {"type": "ineq", "fun": lambda move: room - matrix @ basis @ move, "jac": lambda _: -matrix @ basis}
        options = {"ftol": 1e-13, "maxiter": 500}
        return minimize(
            cost, np.zeros(basis.shape[1]), jac=True, method="SLSQP", constraints=inside, options=options
        ).fun

    def agrees(self, result, optimum, unit=1.0):
        if np.isinf(optimum):
            return result.status == ("infeasible" if optimum > 0 else "not_equilibrium")
        values = np.array([result.objective, result.bound], dtype=float) / unit
        return result.guarantee == "global" and np.allclose(values, optimum, rtol=1e-6, atol=1e-6)
