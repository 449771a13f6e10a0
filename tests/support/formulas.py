"""Random expressions, and an evaluator of printed text that shares no code with the printer."""

import math
import re

import numpy as np
import scipy.integrate
import scipy.special

import eqmodel as eq


def _cvar(losses, caps):
    """Rockafellar and Uryasev's formula."""
    return min(start + sum(cap * max(loss - start, 0) for loss, cap in zip(losses, caps)) for start in losses)


def _exprel_derivative(u, order):
    return scipy.integrate.quad(lambda t: t**order * math.exp(t * u), 0, 1)[0]


FUNCTIONS = {name: getattr(math, name) for name in dir(math) if not name.startswith("_")} | {
    "expit": scipy.special.expit,
    "exprel": scipy.special.exprel,
    "exprel_derivative": _exprel_derivative,
    "normal_cdf": scipy.special.ndtr,
    "logsumexp": lambda *terms: scipy.special.logsumexp(terms),
    "ces": lambda x, shares, rho: sum(share * entry**rho for entry, share in zip(x, shares)) ** (1 / rho),
    "cvar": _cvar,
    "step": lambda u: float(u > 0),
}


def evaluated(text, values):
    """`values` has a number for each printed name."""
    names = "|".join(map(re.escape, sorted(values, key=len, reverse=True)))
    with_numbers = re.sub(rf"(?<![\w.])({names})(?![\w(\[])", lambda name: f"({values[name[0]]!r})", text)
    return eval(with_numbers, dict(FUNCTIONS))


def by_entry(named, numbers):
    """The numbers, under the names of the entries of some declarations."""
    names = [each.entry_name(position) for each in named for position in range(each.size)]
    return dict(zip(names, map(float, numbers)))


def _positive(u):
    return u**2 + 0.5


SMOOTH = [
    lambda u, v: u + v,
    lambda u, v: u - 2.5 * v,
    lambda u, v: 3 - u,
    lambda u, v: -(u + v) / 3,
    lambda u, v: u * v,
    lambda u, v: (-u - 1) * (v - u) * u,
    lambda u, v: u / _positive(v),
    lambda u, v: 1 / (_positive(u) * _positive(v)),
    lambda u, v: (-u) ** 3,
    lambda u, v: (u**2 + 1) ** -1.5,
    lambda u, v: eq.sqrt((_positive(u) * -1) ** 2) + eq.sqrt(_positive(v)),
    lambda u, v: (_positive(u) ** eq.tanh(v)) ** 2,
    lambda u, v: 2 ** eq.sin(u) - eq.cos(v),
    lambda u, v: eq.xlogy(_positive(u), _positive(v)),
    lambda u, v: eq.erf(u) * eq.normal_cdf(v) + np.arctan(u),
    lambda u, v: scipy.special.exprel(eq.tanh(u)) + scipy.special.expit(v),
    lambda u, v: eq.logsumexp(eq.stack([u, v]), axis=0),
    lambda u, v: eq.ces(eq.stack([_positive(u), _positive(v)], axis=1), [0.3, 0.7], -0.5),
    lambda u, v: eq.maximum(0, u) ** 2,
    lambda u, v: u.sum() - v,
    lambda u, v: u.prod() + v[::-1],
    lambda u, v: u.cumsum() * np.arange(len(u)),
    lambda u, v: np.triu(np.ones((len(u), len(u)))) @ u - u,
    lambda u, v: eq.stack([sum(u), *v[1:]]),
]
KINKED = [
    lambda u, v: abs(u - v),
    lambda u, v: eq.maximum(u, 0.2) - eq.minimum(u, v),
    lambda u, v: u.min() * v.max() + u,
    lambda u, v: eq.norm(u, 1) + eq.norm(v, np.inf) * eq.norm(u) * v,
    lambda u, v: eq.cvar(u, 0.4) + v,
    lambda u, v: eq.interp(u, [-1, 0, 2], [1, 0, 3]),
]


def random_expression(random, vectors, operations, steps=4):
    """A vector as long as the given ones, which have no labels. Each step builds on the last."""
    made = list(vectors)
    last = made[random.integers(len(made))]
    for _ in range(steps):
        made.append(last := operations[random.integers(len(operations))](last, made[random.integers(len(made))]))
    return last
