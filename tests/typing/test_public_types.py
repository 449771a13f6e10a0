"""The public types at run time. The files beside this one hold them to mypy."""

import copy
import pickle
import runpy
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import eqmodel as eq
from eqmodel._leaders.solving import LEADER_METHODS
from eqmodel._solving.arguments import MethodName, MethodOptions
from eqmodel._solving.methods import METHODS


def kinds(value):
    return [kind for kind in (eq.Expression, eq.Variable, eq.Parameter, eq.Relation) if isinstance(value, kind)]


@pytest.mark.parametrize("shape", [(), (1,), (2, 3)])
def test_isinstance_says_what_an_expression_stands_for(shape):
    model = eq.EquilibriumProblem()
    x, p = model.variable("x", shape), model.parameter("p", np.ones(shape))
    for same in (x, model["x"], copy.deepcopy(x), pickle.loads(pickle.dumps(x)), eq.Game().implicit("z", shape)):
        assert kinds(same) == [eq.Expression, eq.Variable]
    assert kinds(p) == kinds(model["p"]) == [eq.Expression, eq.Parameter]
    parts = [x[0], p[0], x[:1]] if shape else []
    for other in (2 * x, x + p, model.deviation(x), model.subject_to(x <= 1).multiplier, *parts):
        assert kinds(other) == [eq.Expression]
    assert kinds(x <= p) == [eq.Relation]
    assert kinds(1.0) == kinds(np.ones(shape)) == []


def test_a_scalar_has_the_methods_of_its_type():
    model = eq.Minimization()
    x = model.variable("x")
    model.minimize((x - 3) ** 2)
    result = eq.solve(model)
    for same in (x.ravel()[0], x.reshape(1, 1)[0, 0], x.cumsum()[0], x.T, x.sum(), x.mean(), x.max()):
        assert result[same] == pytest.approx(3)
    for by_label in (lambda: x.sel(hour=1), lambda: x.shift(hour=1), lambda: x.rolling(hour=2), lambda: x.diff("hour")):
        with pytest.raises(eq.ModelError):
            by_label()


def test_the_correct_script_runs():
    script = runpy.run_path(str(Path(__file__).with_name("correct_script.py")))
    assert script["result"][script["q"]] == pytest.approx([4.5, 1.5])


def test_the_types_name_every_method_and_option():
    assert {name for names in get_args(MethodName) for name in get_args(names)} == {*METHODS, *LEADER_METHODS}
    options = {option for method in METHODS.values() for option in method.options}
    assert set(MethodOptions.__annotations__) == {*options, "starts"}


def test_an_error_names_an_array_on_one_short_line():
    model = eq.VariationalInequality()
    x = model.variable("x", 1000)
    with pytest.raises(eq.ModelError, match=r"^The operator of 'x' "):
        model.operator(x, x[:2])
    model.operator(x, x - 1)
    result = eq.solve(model)
    slips = (bool, float, lambda y: y.value, lambda y: model.operator(y, y), lambda y: model.variable("y", y))
    for slip in (*slips, model.subject_to, x.groupby, lambda y: x[[y, y]], result.bound_multipliers):
        with pytest.raises(eq.ModelError) as error:
            slip(x.sum() * x)
        assert "\n" not in str(error.value) and len(str(error.value)) < 400


def test_a_player_prints_its_own_problem():
    game = eq.Game()
    for agent in (game.player("a"), game.players("b", 2), game.leader("c")):
        agent.minimize(agent.variable("q") ** 2)
        assert f"{agent.name}.q" in str(agent) and "z.q" not in str(agent)
        assert agent._repr_latex_().startswith("$")
        game.player(f"{agent.name}z").variable("q")
