"""Other kinds of problem."""

import numpy as np
from matplotlib.patches import Circle

import eqmodel as eq

from .solving import solved, swept


def minimization(ax, file):
    """One decision maker.

    A household with Cobb-Douglas utility spends its income. A sweep over the price of food traces its demand curve,
    and leaves its demand for housing unchanged.
    """
    prices = np.linspace(1, 6, 21)
    bought = swept(file.model, "price", [(price, 5) for price in prices], lambda result: result.table(file.bought))
    bought.set_axis(prices).plot(ax=ax, xlabel="price of food", ylabel="amount bought")


def fixed_point(ax, file):
    """A fixed point.

    In Keynes's cross, income is at rest where it equals the spending that it brings about.
    """
    result, incomes = solved(file.model), np.array([0, 400])
    ax.plot(incomes, incomes, color="0.7", label="income")
    ax.plot(incomes, 20 + 0.8 * incomes + result.parameters["investment"], label="spending")
    ax.plot(result[file.income], result[file.income], "o", label="fixed point")
    ax.set(xlabel="income")


def saddle_point(ax, file):
    """A zero-sum game.

    In this rock, paper, scissors a win with rock pays more. The players answer by playing more paper, and less rock.
    """
    mixes = swept(file.model, "stake", np.linspace(1, 6, 11), lambda result: result.table(file.mine))
    mixes.plot(ax=ax, style=["-", "-", "--"], xlabel="what a win with rock pays", ylabel="probability")


def weak_pareto(ax, file):
    """Several objectives.

    Two towns each want a clinic near them. Every site on the road between them is a weak Pareto point, and the start
    decides which one is found.
    """
    ax.plot(*file.towns.value.T, "s-", color="0.6", ms=9, label="the towns")
    for number, start in enumerate([[0, 4], [1, -2], [3, 4], [4, -1]]):
        result = eq.solve(file.model, "descent", start={"site": start})
        assert result.solved
        ax.plot(*np.transpose([start, result[file.site]]), ":", color="C0")
        ax.plot(*result[file.site], "o", color="C0", label="_" if number else "sites found")
    ax.set(xlabel="east", ylabel="north")


def inverse_optimization(ax, file):
    """Inverse optimization.

    A central bank's interest rate reveals how it weighs prices against jobs. The higher the rate that we see, the
    more weight it must have put on prices.
    """
    weights = swept(file.model, "observed", np.linspace(1, 6, 6), lambda result: result[file.weights])
    weights.set_axis(["prices", "jobs"], axis=1).plot(ax=ax, xlabel="observed rate", ylabel="weight")


def rosen_suzuki(ax, file):
    """A variational inequality with curved constraints.

    The penalty method may start outside the four quadratic constraints. Its gap and its violation of them fall
    together.
    """
    trace = eq.solve(file.model, "penalty", start=[5] * 5).trace.to_frame()
    sizes = trace[["gap", "violation"]].abs()
    sizes[sizes > 0].plot(ax=ax, logy=True, xlabel="iteration", ylabel="absolute value")


def unit_disc(ax, file):
    """A Ky Fan inequality.

    The smallest example of a general equilibrium problem f(x, y) ≥ 0. The penalty method starts outside the disc,
    and spirals in to the solution at its centre.
    """
    path = np.array([record.x for record in eq.solve(file.model, "penalty").trace])
    ax.add_patch(Circle((0, 0), 1, color="0.9", label="feasible set"))
    ax.plot(*path.T, "o-", ms=4, label="iterates")
    ax.set(aspect="equal")
