"""Complementarity problems, variational inequalities and a Ky Fan inequality."""

import numpy as np
from measure import model_file
from scipy.linalg import block_diag

import eqmodel as eq
from literature.problem import Problem

JULIA = "as coded in chkwon/VariationalInequality.jl"


def kojima_shindo():
    model = eq.VariationalInequality()
    a, b, c, d = x = model.variable("x", 4, lower=0, start=10)
    values = [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]
    model.operator(x, values)
    return model


def billups():
    """A method that only lowers the residual never leaves this start."""
    model = eq.VariationalInequality()
    x = model.variable("x", lower=0, start=0)
    model.operator(x, (x - 1) ** 2 - 1.01)
    return model


def munson4():
    """Newton's method is slow here, since both roots are double."""
    model = eq.VariationalInequality()
    x = model.variable("x", 2, lower=0, start=0)
    model.operator(x, -((x[::-1] - 1) ** 2))
    return model


def path_lcp():
    model = eq.VariationalInequality()
    x = model.variable("x", 4, lower=0, upper=10, start=0)
    matrix = np.array([[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]])
    model.operator(x, matrix @ x + [2, 2, -2, -6])
    return model


def transport():
    """Two plants ship to three cities, each plant earns a rent on its capacity, and each city has a price."""
    model = eq.VariationalInequality()
    shipped = model.variable("shipped", (2, 3), lower=0)
    rent, price = model.variable("rent", 2, lower=0), model.variable("price", 3, lower=0)
    freight = np.array([[0.225, 0.153, 0.162], [0.225, 0.162, 0.126]])
    model.operator(shipped, rent[:, None] + freight - price)
    model.operator(rent, [350, 600] - shipped.sum(axis=1))
    model.operator(price, shipped.sum(axis=0) - [325, 300, 275])
    return model


def transport_solution(spare):
    """The first plant may send up to 50 spare cases to the first city. The prices and the 300 are published."""
    return [spare, 300, 0, 325 - spare, 0, 275, 0, 0, 0.225, 0.153, 0.126]


def transport_residual(x):
    return np.abs(x - transport_solution(np.clip(x[0], 0, 50))).max()


def mathiesen():
    """One activity makes a good from labour and capital, which one consumer owns. Labour is the numeraire."""
    model = eq.VariationalInequality()
    activity, price = model.variable("activity", lower=0), model.variable("price", lower=0)
    wage, rent = model.variable("wage", lower=1, upper=1), model.variable("rent", lower=0)
    income = 5 * wage + 3 * rent
    model.operator(activity, wage + rent - price)
    model.operator(price, activity - 0.9 * income / price)
    model.operator(wage, 5 - activity - 0.1 * income / wage)
    model.operator(rent, 3 - activity)
    return model


def fukushima():
    model = eq.VariationalInequality()
    x = model.variable("x", 3)
    matrix = np.array([[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]])
    model.operator(x, matrix @ x + [0.2, 0.1, 0] * x**3 + [-4, 0.5, -0.5])
    model.subject_to([1, 0.4, 0.6] @ x**2 <= 1)
    return model


def affine_on_disc():
    model = eq.VariationalInequality()
    x = model.variable("x", 2)
    model.operator(x, np.array([[3, 1], [2, 5]]) @ x - [5, 3])
    model.subject_to(x @ x <= 1)
    return model


def rosen_suzuki():
    """Without the bounds of the code that it follows, which cut off the solution that is printed there."""
    return model_file("rosen_suzuki")["model"]


def braess():
    return model_file("braess")["model"]


def quoc_muu_nguyen():
    """The limit of -1 on the sum is recalled from the paper. The MATLAB code has 0, and neither binds."""
    P = block_diag([[3.1, 2], [2, 3.6]], [[3.5, 2], [2, 3.3]], 3)
    Q = block_diag([[1.6, 1], [1, 1.6]], [[1.5, 1], [1, 1.5]], 2)
    model = eq.EquilibriumProblem()
    x = model.variable("x", 5, lower=-5, upper=5)
    y = model.deviation(x)
    model.bifunction((P @ x + Q @ y + [1, -2, -1, 2, -1]) @ (y - x))
    model.subject_to(x.sum() >= -1)
    return model


PROBLEMS = [
    Problem(
        kojima_shindo,
        "Kojima and Shindo (1986); MCPLIB's kojshin, as coded in Pyomo/pyomo-model-libraries",
        "published",
        [[1.2247, 0, 0, 0.5], [1, 0, 3, 0]],
        accuracy=1e-4,
    ),
    Problem(
        billups,
        "Billups (1995); MCPLIB's billups, as coded in Pyomo's examples, with the start and the root of CompEcon",
        "published",
        [[1 + 1.01**0.5]],
    ),
    Problem(
        munson4,
        "Oberlin and Wright (2009); MCPLIB's munson4, as coded in yanzb123/NCPs",
        "published",
        [[1, 1]],
        accuracy=1e-3,
    ),
    Problem(path_lcp, "PATH's example, as coded in JuMP's tutorials", "published", [[2.8, 0, 0.8, 1.2]]),
    Problem(
        transport,
        "Dantzig (1963); the GAMS library's transmcp, as coded in chkwon/Complementarity.jl and chkwon/PATHSolver.jl",
        "partly published",
        [transport_solution(25)],
        residual=transport_residual,
    ),
    Problem(mathiesen, "Mathiesen (1987), as coded in xhub/EMP.jl", "published", [[3, 6, 1, 5]]),
    Problem(fukushima, f"Fukushima (1986), {JULIA}", "published", [[1, 0, 0]]),
    Problem(affine_on_disc, f"Example 3.9 of a UNC thesis, {JULIA}", "published", [[0.989, 0.148]], accuracy=1e-4),
    Problem(
        rosen_suzuki,
        f"Example 4.3 of a UNC thesis, after Rosen and Suzuki (1965), {JULIA}",
        "published",
        [[0, 1, 2, -1, 44]],
    ),
    Problem(braess, "Braess (1968), as in bstabler/TransportationNetworks", "computed", [[2, 2, 2]]),
    Problem(
        quoc_muu_nguyen,
        "Quoc, Muu and Nguyen (2008), from a public transcription in MATLAB",
        "computed",
        [[-140 / 193, 155 / 193, 18 / 25, -13 / 15, 1 / 5]],
    ),
]
