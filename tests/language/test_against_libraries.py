"""Every NumPy and SciPy function that expressions accept has the library's own value, over all its domain."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from scipy import special

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.numeric.intervals import enclose
from eqmodel._compiler.problem import Instance
from eqmodel._language.dispatch.numpy_functions import FUNCTIONS, UFUNCS
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.verbs.data import read

SIZES = np.array([1e-30, 1e-9, 0.3, 0.5, 1 - 1e-9, 1, 1.5, 2, 3, 27, 600, 1e9, 1e30])
POINTS = np.concatenate([-SIZES, [0.0], SIZES])
# These keep 0 log 0 defined by a guard, which makes log 0 about -690.
GUARDED = ("xlogy", "rel_entr", "kl_div")
MATRIX = np.array([[-2.0, 0.0, 3.0], [0.5, -0.5, -7.0], [0.0, 1.0, -1.0]])
# The calls of those functions that take neither one matrix, nor two, nor a list of them.
CALLS = {
    "clip": lambda x: (x, -1, 0.7),
    "interp": lambda x: (x, [-1, 0, 2], [1, -2, 3]),
    "where": lambda x: (MATRIX > 0, x, -x),
    "einsum": lambda x: ("ij,jk", x, x),
    "broadcast_to": lambda x: (x, (2, 3, 3)),
    "reshape": lambda x: (x, 9),
    "take_along_axis": lambda x: (x, np.argsort(MATRIX), 1),
    "dsplit": lambda x: (x[None], 3),
    "sliding_window_view": lambda x: (x, 2, 0),
    **dict.fromkeys(["resize", "split", "array_split", "hsplit", "vsplit"], lambda x: (x, 3)),
    **dict.fromkeys(["swapaxes", "moveaxis"], lambda x: (x, 0, 1)),
    **dict.fromkeys(["roll", "tile", "repeat", "take", "delete", "pad", "expand_dims", "rollaxis"], lambda x: (x, 1)),
}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def value(expression):
    tensor = read(expression).as_expression()
    return evaluate(tensor.node, lambda leaf: leaf.declaration.initial)[tensor.entries]


def variables(model, arrays):
    return [model.variable(f"x{number}", array.shape, start=array) for number, array in enumerate(arrays)]


@pytest.mark.parametrize("name", UFUNCS)
def test_each_ufunc(name):
    function = getattr(np, name, None) or getattr(special, name)
    arguments = [grid.ravel() for grid in np.meshgrid(*[POINTS] * function.nin)]
    ours, theirs = value(function(*variables(eq.Minimization(), arguments))), function(*arguments)
    is_defined = np.isfinite(theirs)
    # A difference of large terms has their rounding.
    terms = np.abs(arguments[0]) * 100 if name in ("rel_entr", "kl_div") else 1.0
    assert (np.abs(ours - theirs) <= 1e-13 * (np.abs(theirs) + terms))[is_defined].all()
    is_guarded = (name in GUARDED) & (arguments[-1] == 0)
    assert not np.isfinite(ours[~is_defined & ~is_guarded]).any()


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_each_array_function(function):
    (x,) = variables(eq.Minimization(), [MATRIX])
    usual = [lambda x: ([x, -x],), lambda x: (x,), lambda x: (x, x.T)]
    takes_a_list = function.__name__.endswith(("stack", "concatenate"))
    for call in [CALLS[function.__name__]] if function.__name__ in CALLS else usual[not takes_a_list :]:
        with suppress(TypeError):
            theirs = function(*call(MATRIX))
            break
    assert_allclose(value(function(*call(x))), theirs, atol=1e-14)


def test_a_cube_root_is_not_only_a_power():
    model = eq.Minimization()
    x = model.variable("x", lower=-27, upper=8, start=5)
    model.maximize(np.cbrt(x) ** 2)
    assert not eq.check(model, [8]).solved and eq.check(model, [-27]).solved
    assert Instance(compile_model(model)).costs(np.array([-8.0])) == pytest.approx([-4])


@pytest.mark.parametrize("is_a_bound", [True, False])
def test_cube_roots_of_quantities_are_proved_concave(is_a_bound):
    model, prices = eq.Minimization(), np.array([1.0, 2, 4, 5])
    x = model.variable("x", 4, lower=0 if is_a_bound else None, start=1)
    model.maximize(np.cbrt(x[0]) * np.cbrt(x[1]) + np.cbrt(x[2:]).sum() - prices @ x)
    if not is_a_bound:
        model.subject_to(x >= 0)
    result = eq.solve(model)
    assert result.guarantee == "global"
    assert_allclose(result.x, [1 / 54, 1 / 108, 12**-1.5, 15**-1.5])


def test_only_a_players_own_constraint_settles_a_sign():
    game = eq.Game()
    first, second = game.player("first"), game.player("second")
    x, y = first.variable("x", lower=-1000, start=1), second.variable("y")
    first.maximize(np.cbrt(x) - x / 3)
    second.minimize(y**2)
    second.subject_to(x >= 0)
    assert "gains" in eq.check(game, [1, 0]).message


def test_an_expression_is_no_shape():
    x = eq.Minimization().variable("x", 2)
    with pytest.raises(eq.ModelError, match="first argument only"):
        np.resize(x, x)


@pytest.mark.parametrize(("lower", "start"), [(0, 8.0), (-9, -8.0)])
def test_pyomo_gets_the_same_values(lower, start):
    model = eq.Minimization()
    x = model.variable("x", lower=lower, start=start)
    model.minimize(np.cbrt(x) + np.arctan2(x, -1))
    written = model.to_pyomo("best_response", at=[1.0])
    written.x.value = start
    (objective,) = written.component_data_objects(pyo.Objective)
    assert pyo.value(objective) == pytest.approx(np.cbrt(start) + np.arctan2(start, -1) - 1 - np.arctan2(1, -1))
    assert ("Expr_if" in str(objective.expr)) == (lower < 0)


def test_an_angle_is_enclosed_on_boxes_that_touch_its_cut():
    ends = [(-2.0, -1.0), (-1.0, 0.0), (0.0, 0.0), (-1.0, 1.0), (0.0, 1.0), (1.0, 2.0)]
    for y, x in ((np.array(y), np.array(x)) for y in ends for x in ends):
        least, most = enclose("atan2", tuple(y), tuple(x))
        angles = np.arctan2(*np.meshgrid(np.linspace(*y, 5), np.linspace(*x, 5)))
        assert least <= angles.min() and angles.max() <= most


def test_the_p_of_a_norm_is_a_plain_number():
    model = eq.Minimization()
    for p in (model.parameter("p", 2), model.variable("y") + 1, np.array([1, 2])):
        with pytest.raises(eq.ModelError, match="must be the plain number 1, 2"):
            eq.norm(model.variable(f"x{len(model._variables)}", 2), p)
