"""The usual ways to solve a leader's problem: its KKT form given to SCIP, or relaxed for Ipopt from ten starts."""

import casadi
import numpy as np
from leader_problems import box, value

SLACKS = 1.0, 1e-2, 1e-4, 1e-6, 1e-8
STARTS = 10


class KktForm:
    """min cost(w) with below <= 0, equal == 0 and complementary sides. w begins with the problem's own variables."""

    def __init__(self, problem):
        if "pairs" in problem:
            self.w, (self.lower, self.upper) = casadi.SX.sym("x", problem["n"]), box(problem, "x")
            self.size, self.start = problem["n"], np.clip(problem["start"], self.lower, self.upper)
            self.cost, (self.below, self.equal) = (
                value(problem["f"], casadi, self.w),
                _rows(problem, "gh", self.w, None),
            )
            self.pairs = [[value(side, casadi, self.w) for side in pair] for pair in problem["pairs"]]
            return
        x, y, (low, high) = casadi.SX.sym("x", problem["nx"]), casadi.SX.sym("y", problem["ny"]), box(problem, "y")
        g, h = _rows(problem, "gh", x, y)
        g += [float(low[i]) - y[i] for i in np.flatnonzero(np.isfinite(low)).tolist()]
        g += [y[i] - float(high[i]) for i in np.flatnonzero(np.isfinite(high)).tolist()]
        prices = casadi.SX.sym("price", len(g) + len(h))
        lagrangian = value(problem["f"], casadi, x, y) + sum(prices[i] * row for i, row in enumerate(g + h))
        self.w, self.size, self.cost = (
            casadi.vertcat(x, y, prices),
            problem["nx"] + problem["ny"],
            value(problem["F"], casadi, x, y),
        )
        self.below, self.equal = _rows(problem, "GH", x, y)
        self.equal += h + casadi.vertsplit(casadi.gradient(lagrangian, y))
        self.pairs = [[prices[i], -row] for i, row in enumerate(g)]
        signs = [[0.0] * len(g) + [-np.inf] * len(h), [np.inf] * (len(g) + len(h))]
        self.lower, self.upper = np.hstack([box(problem, "x"), [low, high], signs])
        self.start = np.clip(0.0, self.lower, self.upper)


def _rows(problem, keys, x, y):
    return [[value(row, casadi, x, y) for row in problem[key]] for key in keys]


def scholtes(problem):
    """The best point that ten starts reach, or None."""
    form, slack, random = KktForm(problem), casadi.SX.sym("slack"), np.random.default_rng(0)
    below = [*form.below, *(-side for pair in form.pairs for side in pair), *(a * b - slack for a, b in form.pairs)]
    program = {"x": form.w, "p": slack, "f": form.cost, "g": casadi.vertcat(*below, *form.equal)}
    quiet = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300},
    }
    solver, floor = casadi.nlpsol("scholtes", "ipopt", program, quiet), [-np.inf] * len(below) + [0] * len(form.equal)
    low, high = np.maximum(form.lower, form.start - 10), np.minimum(form.upper, form.start + 10)
    best = np.inf, None
    for w in [form.start, *random.uniform(low, high, (STARTS - 1, len(low)))]:
        for each in SLACKS:
            found = solver(x0=w, p=each, lbx=form.lower, ubx=form.upper, lbg=floor, ubg=0)
            w = found["x"]
        if solver.stats()["success"] and float(found["f"]) < best[0]:
            best = float(found["f"]), w.full().ravel()[: form.size]
    return best[1]


def scip(problem, seconds):
    """Its best point or None, and whether that is proved. Each pair is a special ordered set, so there is no big M."""
    import pyscipopt

    form, model = KktForm(problem), pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", seconds)
    ends = np.where(np.isfinite([form.lower, form.upper]), [form.lower, form.upper], None)
    w = [model.addVar(lb=lower, ub=upper) for lower, upper in ends.T]
    sides = [side for pair in form.pairs for side in pair]
    cost, *rows = _translated(
        casadi.Function("all", [form.w], [form.cost, *form.below, *form.equal, *sides]), w, pyscipopt
    )
    level, zero = model.addVar(lb=None), model.addVar(lb=0, ub=0)
    model.addCons(cost <= level)
    model.setObjective(level)
    slacks = [model.addVar(lb=0) for _ in sides]
    for number, (row, right) in enumerate(zip(rows, [zero] * (len(rows) - len(sides)) + slacks)):
        model.addCons(row - right <= 0 if number < len(form.below) else row - right == 0)
    for pair in zip(slacks[::2], slacks[1::2]):
        model.addConsSOS1(list(pair))
    model.optimize()
    point = np.array([model.getVal(entry) for entry in w[: form.size]]) if model.getNSols() else None
    return point, model.getStatus() == "optimal"


def _translated(function, inputs, library):
    """Replays CasADi's instructions on SCIP's variables."""
    operations = {
        casadi.OP_ADD: lambda a, b: a + b,
        casadi.OP_SUB: lambda a, b: a - b,
        casadi.OP_MUL: lambda a, b: a * b,
        casadi.OP_DIV: lambda a, b: a / b,
        casadi.OP_CONSTPOW: lambda a, b: a**b,
        casadi.OP_POW: lambda a, b: a**b if isinstance(b, float) else library.exp(b * library.log(a)),
        casadi.OP_NEG: lambda a: -a,
        casadi.OP_SQ: lambda a: a * a,
        casadi.OP_TWICE: lambda a: 2 * a,
        casadi.OP_INV: lambda a: 1 / a,
    } | {getattr(casadi, f"OP_{name.upper()}"): getattr(library, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
    work, outputs = {}, [0.0] * function.n_out()
    for step in range(function.n_instructions()):
        code, sources, target = (
            function.instruction_id(step),
            function.instruction_input(step),
            function.instruction_output(step)[0],
        )
        if code == casadi.OP_OUTPUT:
            outputs[target] = work[sources[0]]
        elif code == casadi.OP_INPUT:
            work[target] = inputs[sources[1]]
        elif code == casadi.OP_CONST:
            work[target] = function.instruction_constant(step)
        else:
            work[target] = operations[code](*(work[source] for source in sources))
    return outputs
