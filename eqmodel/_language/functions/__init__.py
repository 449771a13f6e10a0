"""The functions that users call on expressions. Each works on plain numbers too.

The last overload of each gives `Any`: a list or a table may hold numbers or expressions, and so may the result.
"""

from eqmodel._language.functions.along_axes import ces, logsumexp, softmax, stack, sum
from eqmodel._language.functions.elementary import cos, erf, exp, log, normal_cdf, sin, sqrt, tanh, xlogy
from eqmodel._language.functions.nonsmooth import cvar, interp, maximum, minimum, norm

__all__ = [
    "ces",
    "cos",
    "cvar",
    "erf",
    "exp",
    "interp",
    "log",
    "logsumexp",
    "maximum",
    "minimum",
    "norm",
    "normal_cdf",
    "sin",
    "softmax",
    "sqrt",
    "stack",
    "sum",
    "tanh",
    "xlogy",
]
