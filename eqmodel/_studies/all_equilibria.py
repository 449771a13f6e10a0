"""`solve_all`: every equilibrium, with a proof that none is missing where one can be had."""

import numpy as np

from eqmodel import _limits as limits
from eqmodel._compiler.compiling import check_is_model, compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._integers.solving import all_with_integers, compile_integers
from eqmodel._models.model import Model
from eqmodel._results.collections import Equilibria
from eqmodel._solving.arguments import (
    ParameterValues,
)
from eqmodel._solving.exhaustive import Exhaustive
from eqmodel._solving.options import check_arguments
from eqmodel._solving.progress import Progress
from eqsolvers.monitor import (
    Monitor,
)


def solve_all(
    model: Model,
    *,
    parameters: ParameterValues | None = None,
    time_limit: float | None = None,
    max_boxes: int = 20_000_000,
    starts: int = 150,
    seed: int = 0,
    progress: bool | None = None,
) -> Equilibria:
    """Find all the equilibria of a small model, with a proof that none is missing where one can be had.

    Small affine models are enumerated, and models on a bounded box are searched by branch and prune. Any other gets
    Newton runs with deflation, which prove nothing about what they miss. With integers, each choice of them is tried
    if there are few enough, and otherwise best replies are run from many starts.

    Args:
        model: A model without a leader.
        parameters: Values by name, for this call only.
        time_limit: A limit in seconds. What was found by then is returned.
        max_boxes: The most boxes that branch and prune examines.
        starts: The number of Newton runs, or of runs of best replies.
        seed: The seed of their starting points.
        progress: Whether to show a bar. By default one appears after two seconds, on a terminal or in a notebook.

    Returns:
        `Equilibria`: a sequence of results, whose `complete` says whether it is proved that none is missing.

    Raises:
        ModelError: If the model is incomplete or too large, or has a leader.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("coordination")
        >>> ada, bo = game.player("Ada"), game.player("Bo")
        >>> x, y = ada.variable("x", lower=0, upper=1), bo.variable("y", lower=0, upper=1)
        >>> ada.maximize(x * (2 * y - 1))
        >>> bo.maximize(y * (2 * x - 1))
        >>> found = eq.solve_all(game)
        >>> found.complete, sorted(round(result[x], 6) for result in found)
        (True, [0.0, 0.5, 1.0])
    """
    check_arguments(
        {"time_limit": time_limit, "max_boxes": max_boxes, "starts": starts, "seed": seed, "progress": progress}
    )
    check_is_model(model)
    if model._integers and not model._leaders:
        integral = compile_integers(model)
        with integral.lock, np.errstate(all="ignore"), Progress(model.name, progress) as bar:
            return all_with_integers(integral, parameters, _Watched(bar, time_limit), int(starts), int(seed))
    problem = compile_model(model, "solve_all")
    limits.enforce(
        len(problem.x) + len(problem.rows), limits.SEARCH_VARIABLES, "variables and constraints for solve_all"
    )
    with problem.lock, np.errstate(all="ignore"), Progress(model.name, progress) as bar:
        search = Exhaustive(System(Instance(problem, parameters)), _Watched(bar, time_limit), int(seed))
        return search.run(int(max_boxes), int(starts))


class _Watched(Monitor):
    def __init__(self, bar: Progress, time_limit: float | None) -> None:
        super().__init__(time_limit=time_limit)
        self._bar = bar

    def advance(self, default_limit: float = np.inf) -> None:
        self._bar.show(f"{self.stage}, round {self.iterations:,}")
        super().advance(default_limit)
