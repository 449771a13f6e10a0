"""`solve`, `check` and `solve_all` for a model with integers."""

import time
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from eqmodel._allowance import GRACE, allowing
from eqmodel._checker.verdict import Verdict
from eqmodel._errors import ModelError
from eqmodel._integers.cuts import Cuts, can_be_cut
from eqmodel._integers.dynamics import Dynamics
from eqmodel._integers.enumeration import Enumeration
from eqmodel._integers.model import Integral, IntegralInstance
from eqmodel._integers.replies import BestReplies
from eqmodel._integers.results import IntegerResult, integer_outcome
from eqmodel._integers.search import TOO_MANY_CHOICES, Search
from eqmodel._integers.verdict import IntegerVerdict, judged
from eqmodel._language.statement import Statement
from eqmodel._results.collections import Equilibria
from eqmodel._results.points import read_shown, start_within
from eqmodel._results.result import Result
from eqmodel._solving.methods import METHODS
from eqmodel._solving.options import check_method
from eqmodel._solving.run import Hopeless
from eqmodel._solving.solve import Call
from eqsolvers.monitor import Monitor, Stop


def compile_integers(model: Statement) -> Integral:
    with model._lock:
        if model._compiled is None:
            model._compiled = Integral(model)
        return model._compiled


def check_integer_method(integral: Integral, method: Any, options: Mapping[str, Any], others: tuple[str, ...]) -> None:
    """`others` are the names of methods that are not in the table."""
    if isinstance(method, str) and method != "auto" and (method in METHODS or method in others):
        raise ModelError(
            f"The method '{method}' cannot take '{integral.shown.name}': it is for continuous variables, and this "
            "model has integers. Use 'auto'."
        )
    check_method(method, options, integral.problem)


def read_integer_point(
    at: IntegralInstance, point: Any, what: str, partial: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    shown = at.integral.shown
    default = at.rounded(start_within(shown.variables.values(), at.lower, at.upper))
    return read_shown(shown, default.copy, point, what, partial)


def solve_with_integers(integral: Integral, call: Call) -> Result:
    monitor = call.monitor()
    at = integral.at(call.parameters)
    start = at.rounded(read_integer_point(at, call.start, "start", partial=True)[0])
    search = Search(BestReplies(at), start, monitor, call.seed)
    with allowing(deadline=monitor.deadline + GRACE):
        verdict = search.run(is_warm=call.start is not None)
    outcome = integer_outcome(verdict, call.method, monitor, call.began)
    if search.uplifts is not None:
        outcome.computed["regret"] = dict(zip(integral.shown.players, search.uplifts.tolist()))
        outcome.uplifts = search.uplifts
    return IntegerResult(integral, outcome, verdict)


def check_with_integers(integral: Integral, point: Any, parameters: Any, tolerance: float) -> Verdict:
    at = integral.at(parameters)
    return judged(BestReplies(at), *read_integer_point(at, point, "point", partial=False), tolerance)


def all_with_integers(integral: Integral, parameters: Any, monitor: Monitor, starts: int, seed: int) -> Equilibria:
    """By enumeration or by cuts. Where there are too many choices for both, by best replies from many starts.

    A market is cleared first, since that may prove that it has no equilibrium.
    """
    at = integral.at(parameters)
    replies, found = BestReplies(at), dict[bytes, IntegerVerdict]()
    start = read_integer_point(at, None, "start", partial=True)[0]
    doubts, continua = list[str](), list[IntegerVerdict]()
    try:
        with allowing(deadline=monitor.deadline + GRACE):
            in_market = Search(replies, start, monitor, seed).clear_market()
            enumeration = Enumeration(replies, monitor, seed)
            search = enumeration if enumeration.is_possible else Cuts(replies, monitor) if can_be_cut(at) else None
            doubts, continua = search.doubts if search else [TOO_MANY_CHOICES], enumeration.continua
            for each in search.equilibria() if search else ():
                found[each.x.tobytes()] = each
            if doubts and not enumeration.is_possible:
                dynamics = Dynamics(replies, start, monitor, seed)
                for verdict in chain([in_market], (dynamics.search(1) for _ in range(starts))):
                    if verdict:
                        found.setdefault(verdict.x[integral.is_integer].tobytes(), verdict)
    except Hopeless:
        # It is proved that there is no equilibrium, however many choices the integers have.
        found, doubts = {}, []
    except (Stop, KeyboardInterrupt) as stop:
        doubts.append(str(stop) or "Stopped by Ctrl-C.")
    results: dict[IntegerVerdict, Result] = {
        each: IntegerResult(integral, integer_outcome(each, monitor.stage, Monitor(), time.perf_counter()), each)
        for each in sorted(found.values(), key=lambda each: tuple(each.x.round(9)))
    }
    unexplored, standing_for_many = [(at.lower, at.upper)] * bool(doubts), [results[each] for each in continua]
    return Equilibria(integral.shown, [*results.values()], standing_for_many, unexplored, monitor.stage, doubts)
