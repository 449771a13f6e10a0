"""Expressions and relations print as what they are, whatever their size."""

import numpy as np
import pandas as pd
import pytest
from formulas import KINKED, SMOOTH, by_entry, evaluated, random_expression
from hypothesis import given, settings
from problems import seeds

import eqmodel as eq
from eqmodel._language.graph.nodes import evaluate
from eqmodel._language.printing import declared
from eqmodel._language.printing.expressions import in_brief
from eqmodel._language.printing.notation import Notation
from eqmodel._language.verbs.data import read

FULL = Notation(full=True)


def in_full(expression, position=0):
    return FULL.formula(declared.Entries(None).formula(read(expression), position))


@given(seeds)
@settings(max_examples=150)
def test_the_text_has_the_value_of_the_expression(seed):
    random, model = np.random.default_rng(seed), eq.Minimization()
    vectors = [model.variable(name, 3, start=random.uniform(-1, 1, 3)) for name in "xy"]
    vectors.append(model.parameter("a", random.uniform(-1, 1, 3)))
    tensor = read(random_expression(random, vectors, SMOOTH + KINKED))
    values = by_entry([vector._declaration for vector in vectors], np.concatenate([vector.value for vector in vectors]))
    for position, value in enumerate(evaluate(tensor.node, lambda leaf: leaf.declaration.initial)[tensor.entries]):
        assert evaluated(in_full(tensor, position), values) == pytest.approx(value, rel=1e-9, abs=1e-9)


@given(seeds)
def test_the_sides_of_a_relation_differ_by_its_body(seed):
    random, model = np.random.default_rng(seed), eq.Minimization()
    x = model.variable("x", 3, start=random.uniform(-1, 1, 3))
    left, right = (random_expression(random, [x], SMOOTH[:4], steps=random.integers(3)) for _ in range(2))
    values = by_entry([x._declaration], x.value)
    for other in (right, 0, 2.0, np.zeros(3), pd.Series([1.0, 0.0, -1.0])):
        for relation in (left <= other, left >= other, other <= left, other >= left, left == other):
            body = relation.body
            first, sense, second = declared.Entries(None).sides(body, 1, relation.equality)
            difference = evaluated(FULL.formula(first), values) - evaluated(FULL.formula(second), values)
            value = evaluate(body.node, lambda leaf: x.value)[body.entries[1]]
            assert (sense == "==") == relation.equality
            if relation.equality:
                assert abs(difference) == pytest.approx(abs(value), abs=1e-9)
            else:
                assert difference * (1 if sense == "<=" else -1) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    "typed",
    [
        "17 - x - y",
        "x*(a - x - y)",
        "x/(y + 1)**2",
        "x**(a - 1)",
        "abs(x - 2) + min(x, y) - max(x, 0)",
        "sqrt(x + y) - 1e-09*log(x)",
        "x + y <= 4",
        "x + 1 >= 2*y",
        "x - y >= 0",
        "x*y == a",
    ],
)
def test_what_is_typed_comes_back(typed):
    model = eq.Minimization()
    scope = {"x": model.variable("x"), "y": model.variable("y"), "a": model.parameter("a", 1)}
    made = eval(typed, scope | {"min": eq.minimum, "max": eq.maximum, "sqrt": eq.sqrt, "log": eq.log})
    assert repr(made) == typed


def test_like_terms_collect_and_unlike_ones_do_not():
    x = eq.Minimization().variable("x", index=[1, "1"])
    first, second = x.loc[1], x.loc["1"]
    assert str(0.1 * first + 0.2 * first - 0.3 * first + first * first + 2 * first**2) == "3*x[1]**2"
    assert str(first - second) == "x[1] - x['1']"
    assert str(eq.exp(first) - eq.exp(1.000000001 * first)) == "exp(x[1]) - exp(x[1])"


def test_arrays_show_their_axes_and_their_ends():
    game = eq.Game()
    q = game.players("firm", ["Ada", "Bo"]).variable("q", index=range(24), dims="hour", lower=0)
    cap = game.shared(q.sum("firm") <= game.parameter("limit", 4), name="cap")
    lines = [" ".join(line.split()) for line in str(2 * q).splitlines()]
    assert lines[:2] == ["Expression (firm: 2, hour: 24)", "[Ada, 0]: 2*firm.q[Ada, 0]"]
    assert lines[5] == "... 40 more" and lines[-1] == "[Bo, 23]: 2*firm.q[Bo, 23]" and len(lines) == 10
    assert str(q).startswith("Variable firm.q (firm: 2, hour: 24)\n  0 <= firm.q[Ada, 0]\n")
    assert repr(cap).startswith("Constraint cap (hour: 24)\n  [0]:  firm.q[Ada, 0] + firm.q[Bo, 0] <= limit\n")
    assert str(cap.multiplier[3] + 1) == "1 + multiplier(cap)[3]"
    assert [in_brief(read(each)) for each in (q, q["Bo", 1], q["Bo"])] == [
        "firm.q",
        "firm.q[Bo, 1]",
        "[firm.q[Bo, 0], ..., firm.q[Bo, 23]]",
    ]


def test_labels_of_several_levels_and_dates_print_plainly():
    index = pd.MultiIndex.from_product([["a", "b, c"], pd.to_datetime(["2030-01-01 00:00", "2030-01-01 06:00"])])
    model = eq.Minimization()
    g = model.variable("g", index=index)
    model.minimize((g**2).sum())
    cap = model.subject_to(g <= 1, name="cap")
    assert str(g[0] - g[3]) == "g[a, 2030-01-01] - g['b, c', 2030-01-01 06:00:00]"
    for text in (str(model), str(cap), str(model.conditions()), model.to_latex()):
        assert "Timestamp" not in text
    name = model.conditions()[0].name
    assert name == g._declaration.entry_name(0)
    assert [model.conditions(typed)[0].name for typed in (name, "g[a, 2030-01-01]")] == [name, name]


@pytest.mark.parametrize("length", [4, 5, 7])
def test_a_product_keeps_its_order(length):
    assert str(eq.Minimization().variable("q", length).prod()) == "*".join(f"q[{at}]" for at in range(length))


def test_groups_find_their_own_entries():
    x = eq.Minimization().variable("x", index=list("abcd"))
    assert in_full(x.groupby({"a": 2, "b": 1, "c": 2, "d": 1}).sum(), 1) == "x[a] + x[c]"


def test_the_work_does_not_grow_with_a_sum(monkeypatch):
    steps, new_step = [], declared.Entries._new_step
    monkeypatch.setattr(declared.Entries, "_new_step", lambda *arguments: steps.append(1) or new_step(*arguments))
    x = eq.Minimization().variable("x", 100_000)
    assert str(17 - x.sum()) == "17 - (x[0] + x[1] + x[2] + ... + x[99998] + x[99999])"
    # Collected, the shown terms would claim a constant of -5.
    assert str((x - 1).sum()).startswith("(x[0] - 1) + (x[1] - 1) + (x[2] - 1) + ... + (x[99998] - 1)")
    assert len(steps) < 30


def test_nests_deeper_than_the_stack():
    x = eq.Minimization().variable("x", 3000)
    nest = x[0]
    for _ in range(3000):
        nest = eq.sin(nest)
    assert str(nest).startswith("sin(sin(") and "..." in str(nest) and len(in_brief(read(nest))) <= 60
    assert in_full(nest) == "sin(" * 3000 + "x[0]" + ")" * 3000
    assert str(sum(x)) == "... + x[2998] + x[2999]"
    assert in_full(sum(x)) == " + ".join(f"x[{place}]" for place in range(3000))


def test_a_formula_that_doubles_at_each_step():
    doubled = branched = eq.Minimization().variable("x")
    for _ in range(30):
        doubled, branched = doubled + doubled, eq.sin(branched) + eq.cos(branched)
    assert str(doubled) == f"{2**30}*x" and len(str(branched)) <= 300
    with pytest.raises(eq.ModelError, match="Print it abridged"):
        in_full(branched)
