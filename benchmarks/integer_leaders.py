"""Leaders with integers: false claims against brute force, and speed beside SCIP (pip install pyscipopt)."""

import math
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from measure import HERE, has, main, report, timed

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests" / "support"))
from random_leaders import LEADER_KINDS, false_leader_claims

warnings.simplefilter("ignore", eq.SolveWarning)
SEEDS = range(5)


class Investor:
    """A leader builds plants and runs them in full. Rivals with capacities then compete in quantities."""

    title = "before 5 Cournot rivals"

    def __init__(self, seed, plants=20, rivals=5):
        random = np.random.default_rng(seed)
        self.size = random.uniform(2, 12, plants)
        self.outlay, self.intercept = self.size * random.uniform(8, 25, plants), 150.0
        self.cost, self.most = random.uniform(10, 50, rivals), random.uniform(5, 25, rivals)

    def declare(self):
        game = eq.Game("investment")
        leader, rivals = game.leader("builder"), game.players("rival", range(len(self.cost)))
        build = leader.variable("build", len(self.size), lower=0, upper=1, integer=True)
        q = rivals.variable("q", lower=0, upper=self.most)
        price = self.intercept - build @ self.size - q.sum()
        leader.maximize(price * (build @ self.size) - build @ self.outlay)
        rivals.maximize((price - self.cost) * q)
        return game

    def add_to(self, scip):
        """The followers' conditions, with a special ordered set for each pair. Returns the leader's profit."""
        build, own = [scip.addVar(vtype="B") for _ in self.size], scip.addVar()
        q, price = [scip.addVar(ub=most) for most in self.most], scip.addVar(lb=None)
        scip.addCons(own == sum(size * each for size, each in zip(self.size, build)))
        scip.addCons(price == self.intercept - own - sum(q))
        for output, cost, most in zip(q, self.cost, self.most):
            _add_reply(scip, output, most, cost + output - price)
        return price * own - sum(outlay * each for outlay, each in zip(self.outlay, build))


class Generator:
    """A leader builds plants, which a competitive market then runs beside ten others, in four periods of demand."""

    title = "before a market of 4 periods"

    def __init__(self, seed, plants=20, others=10):
        random = np.random.default_rng(seed)
        self.size = np.append(random.uniform(2, 12, plants), random.uniform(8, 20, others))
        self.cost = np.append(random.uniform(5, 40, plants), random.uniform(20, 90, others))
        self.outlay = self.size[:plants] * random.uniform(30, 120, plants)
        self.intercepts = np.array([110.0, 150, 190, 240])

    def declare(self):
        game, count = eq.Game("generation"), len(self.outlay)
        plants, periods = pd.RangeIndex(len(self.size), name="plant"), pd.RangeIndex(4, name="period")
        leader, market = game.leader("builder"), game.player("market")
        build = leader.variable("build", count, lower=0, upper=1, integer=True)
        capacity = eq.stack([*build, *np.ones(len(plants) - count)]) * self.size
        q = market.variable("q", (len(plants), len(periods)), lower=0, upper=capacity[:, None])
        sold = q.sum(axis=0)
        market.maximize((self.intercepts * sold - sold**2 / 2).sum() - (self.cost @ q).sum())
        margins = (self.intercepts - sold)[None, :] - self.cost[:count, None]
        leader.maximize((margins * q[:count]).sum() - build @ self.outlay)
        return game

    def add_to(self, scip):
        build = [scip.addVar(vtype="B") for _ in self.outlay]
        capacities = [size * each for size, each in zip(self.size, [*build, *[1] * (len(self.size) - len(build))])]
        profit = -sum(outlay * each for outlay, each in zip(self.outlay, build))
        for intercept in self.intercepts:
            q, price, own = [scip.addVar(ub=size) for size in self.size], scip.addVar(ub=intercept), scip.addVar()
            scip.addCons(price == intercept - sum(q))
            scip.addCons(own == sum(q[: len(build)]))
            for output, cost, capacity in zip(q, self.cost, capacities):
                _add_reply(scip, output, capacity, cost - price)
            profit += price * own - sum(cost * output for cost, output in zip(self.cost, q[: len(build)]))
        return profit


def _add_reply(scip, output, capacity, marginal_loss):
    floor, rent, room = (scip.addVar() for _ in range(3))
    scip.addCons(marginal_loss == floor - rent)
    scip.addCons(room == capacity - output)
    scip.addConsSOS1([output, floor])
    scip.addConsSOS1([room, rent])


def by_scip(problem, seconds):
    """The proved profit, or NaN at the limit."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/time", seconds)
    profit = scip.addVar(lb=None)
    scip.addCons(profit <= problem.add_to(scip))
    scip.setObjective(profit, "maximize")
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() == "optimal" else math.nan


def plants(arguments):
    for kind in (Investor, Generator) if has("pyscipopt") else ():
        # Neither is charged for its imports.
        eq.solve(kind(0, plants=2).declare())
        by_scip(kind(0, plants=2), 1)
        runs = []
        for problem in map(kind, SEEDS):
            ours, result = timed(lambda problem=problem: eq.solve(problem.declare(), "global", time_limit=60))
            theirs, profit = timed(lambda problem=problem: by_scip(problem, 60))
            runs.append((ours, theirs, result.guarantee == "global" and not abs(result.objective / profit - 1) > 1e-5))
        ours, theirs, is_right = np.array(runs).T
        measured = f"{is_right.sum():.0f} of {len(runs)} proved; {ours.sum():.2f} s in all, SCIP {theirs.sum():.2f} s"
        measured += f"; at most {(ours / theirs).max():.1f} times its time"
        report(f"20 binary plants {kind.title}", measured, "3 times", is_right.all() and (ours <= 3 * theirs).all())


def brute_force(arguments):
    for kind in LEADER_KINDS:
        runs = [false_leader_claims(seed, kind) for seed in range(math.ceil(arguments.problems / len(LEADER_KINDS)))]
        wrong = [f"seed {seed}: {', '.join(claims)}" for seed, (claims, _) in enumerate(runs) if claims]
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in Counter(run[1] for run in runs).most_common())
        report(f"{kind}: {outcomes}", "; ".join(wrong) or "no false claim", "none", not wrong)


if __name__ == "__main__":
    main(
        __doc__,
        [plants, brute_force],
        problems={"type": int, "default": 1200, "help": "how many random problems brute force judges"},
    )
