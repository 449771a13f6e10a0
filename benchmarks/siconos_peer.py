"""Counts the box VIs on standard input that Siconos solves. Run it with a Python that has python3-siconos."""

import json
import sys

import numpy as np
import siconos.numerics as siconos


def is_solved(P, r, w, v, lower, upper, **unused):
    def operator(n, x, out):
        out[:] = P @ x + r + w * np.sin(v * x)

    def jacobian(n, x, out):
        out[:] = P + np.diag(w * v * np.cos(v * x))

    problem = siconos.VI(len(r), operator)
    problem.set_compute_nabla_F(jacobian)
    problem.set_box_constraints(lower, upper)
    x, values = (lower + upper) / 2, np.zeros(len(r))
    options = siconos.SolverOptions(siconos.SICONOS_VI_BOX_QI)
    siconos.variationalInequality_box_newton_QiLSA(problem, x, values, options)
    operator(len(r), x, values)
    return bool(np.abs(x - np.clip(x - values, lower, upper)).max() < 1e-6)


if __name__ == "__main__":
    instances = json.load(sys.stdin)
    print("solved", sum(is_solved(**{name: np.array(value) for name, value in data.items()}) for data in instances))
