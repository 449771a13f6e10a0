"""Other ways to solve the benchmarks' problems: NashOpt, Siconos, and Ipopt by hand."""

import contextlib
import importlib.util
import json
import re
import subprocess

import cyipopt
import numpy as np
import scipy.sparse as sparse
from measure import HERE

HAS_NASHOPT = importlib.util.find_spec("nashopt") is not None


def nashopt_general(A, b):
    import jax.numpy as jnp
    from nashopt import GNEP

    n, rows = len(b), jnp.asarray(A)
    costs = [lambda x, i=i: x[i] * (rows[i] @ x) - rows[i, i] / 2 * x[i] ** 2 + b[i] * x[i] for i in range(n)]
    return np.asarray(GNEP([1] * n, f=costs, lb=-np.ones(n), ub=np.ones(n)).solve(verbose=0).x)


def nashopt_quadratic(A, b):
    from nashopt import GNEP_LQ

    n, Q, c = len(b), [], []
    for i in range(n):
        Q.append(np.zeros((n, n)))
        Q[i][i], Q[i][:, i] = A[i], A[i]
        c.append(b * (np.arange(n) == i))
    # dr_daqp insists on a shared constraint, so it gets one that never binds.
    slack = {"A": np.ones((1, n)), "b": np.array([2.0 * n]), "variational": True}
    with contextlib.redirect_stdout(None):
        game = GNEP_LQ([1] * n, Q, c, lb=-np.ones(n), ub=np.ones(n), solver="dr_daqp", **slack)
    return np.asarray(game.solve().x)


def siconos_count(python, instances):
    """How many of the box VIs Siconos's Newton solver solves, or None where it is not installed."""
    data = json.dumps([{name: value.tolist() for name, value in each.items()} for each in instances])
    try:
        run = subprocess.run([python, HERE / "siconos_peer.py"], input=data, capture_output=True, text=True)
    except OSError:
        return None
    found = re.search(r"^solved (\d+)", run.stdout, re.MULTILINE)
    return int(found[1]) if found else None


class Beckmann:
    """min of the sum of each link's integrated time, with the links' total flows as variables of their own."""

    def __init__(self, links, trips, first_through_node=1):
        tail, head, self.capacity, self.free, self.b, self.power = np.array(links, dtype=float).T
        count, nodes = len(links), int(max(tail.max(), head.max()))
        ends = np.concatenate([tail, head]).astype(int) - 1
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), (ends, np.tile(range(count), 2))))
        origins = sorted({origin for origin, _ in trips})
        supply = np.zeros((len(origins), nodes))
        for (origin, destination), number in trips.items():
            supply[origins.index(origin), origin - 1] += number
            supply[origins.index(origin), destination - 1] -= number
        # One balance for each origin is implied by the others. Leaving it out keeps Ipopt's system regular.
        balance = sparse.kron(sparse.eye_array(len(origins)), incidence[:-1])
        totals = sparse.kron(np.ones((1, len(origins))), sparse.eye_array(count))
        self.matrix = sparse.block_array([[balance, None], [totals, -sparse.eye_array(count)]]).tocsr()
        self.matrix.eliminate_zeros()
        self.entries, self.rhs = self.matrix.tocoo(), np.append(supply[:, :-1], np.zeros(count))
        barred = (tail < first_through_node) & (tail != np.array(origins)[:, None])
        self.upper = np.append(np.where(barred, 0, np.inf), np.full(count, np.inf))
        self.totals = np.arange(count) + count * len(origins)

    def objective(self, z):
        flow = z[self.totals]
        return self.free @ (flow * (1 + self.b / (self.power + 1) * (flow / self.capacity) ** self.power))

    def gradient(self, z):
        return np.append(
            np.zeros(self.totals[0]), self.free * (1 + self.b * (z[self.totals] / self.capacity) ** self.power)
        )

    def constraints(self, z):
        return self.matrix @ z

    def jacobianstructure(self):
        return self.entries.row, self.entries.col

    def jacobian(self, z):
        return self.entries.data

    def hessianstructure(self):
        return self.totals, self.totals

    def hessian(self, z, multipliers, factor):
        return (
            factor
            * self.free
            * self.b
            * self.power
            / self.capacity
            * (z[self.totals] / self.capacity) ** (self.power - 1)
        )

    def solve(self):
        rows, size = self.matrix.shape
        problem = cyipopt.Problem(size, rows, self, np.zeros(size), self.upper, self.rhs, self.rhs)
        for name, value in {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}.items():
            problem.add_option(name, value)
        return problem.solve(np.full(size, 100.0))[0][self.totals]


class HandWrittenGap:
    """The gap's subproblem for f = (P x + Q y + r) . (y - x) on a box, with alpha = 1."""

    def __init__(self, P, Q, r, lower, upper, options, **unused):
        self.P, self.Q, self.r = P, Q, r
        self.H = 2 * Q + np.eye(len(r))
        self.triangle = np.tril_indices(len(r))
        self.entries = self.H[self.triangle]
        self.problem = cyipopt.Problem(len(r), 0, self, lower, upper)
        for name, value in options.items():
            self.problem.add_option(name, value)

    def objective(self, y):
        return (self.slope + self.H @ (y - self.x) / 2) @ (y - self.x)

    def gradient(self, y):
        return self.slope + self.H @ (y - self.x)

    def hessianstructure(self):
        return self.triangle

    def hessian(self, y, multipliers, factor):
        return factor * self.entries

    def gap(self, x):
        self.x, self.slope = x, (self.P + self.Q) @ x + self.r
        return -self.problem.solve(x)[1]["obj_val"]
