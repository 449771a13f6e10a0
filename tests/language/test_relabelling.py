"""What a program means must not hang on which whole numbers label its axes, on their lengths, or on operands' sides.

Each program runs with labels that overlap, and again after each of those changes. Every run must give the numbers
that NumPy gives for what was meant, or warn, or refuse.
"""

import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import eqmodel as eq
from eqmodel._language.graph.nodes import evaluate
from eqmodel._leaders.calibration.observing import spread_over

NAMES = "plant", "hour", "bus"


@dataclass(frozen=True)
class Variant:
    seed: int
    is_shifted: bool = False
    longer: int | None = None
    is_swapped: bool = False


class Program:
    """Three axes, of which the variable x has the first two. Choices and numbers come from separate streams."""

    def __init__(self, variant):
        self.choices, self.numbers = np.random.default_rng(variant.seed), np.random.default_rng(variant.seed + 1)
        self.variant, self.model = variant, eq.Minimization()
        self.names = list(self.choices.permutation(NAMES))
        self.lengths = [self.pick(2, 3, 3, 4) + (number == variant.longer) for number in range(3)]
        self.labels = []
        for number, length in enumerate(self.lengths):
            first, step, order = self.pick(0, 0, 0, 1, 2), self.pick(1, 1, 1, 2), self.pick(1, 1, 1, -1)
            self.labels.append((first + step * np.arange(length) + 100 * (number + 1) * variant.is_shifted)[::order])
        self.style = self.pick("named", "named", "stated", "index", "list")
        self.shape = tuple(self.lengths[:2])

    def pick(self, *options):
        return options[self.choices.integers(len(options))]

    def values(self, *shape):
        return self.numbers.uniform(1, 2, shape)

    def axes(self, *numbers):
        """The arguments that give a variable these axes."""
        if self.style == "list":
            return {"index": [self.labels[number].tolist() for number in numbers]}
        names = [self.names[number] if self.style == "named" else None for number in numbers]
        index = [pd.Index(self.labels[number], name=name) for number, name in zip(numbers, names)]
        return {"index": index, "dims": [self.names[number] for number in numbers] if self.style == "stated" else None}

    def variable(self, *numbers):
        values = self.values(*(self.lengths[number] for number in numbers))
        return self.model.variable(f"x{len(self.model._variables)}", start=values, **self.axes(*numbers)), values

    def series(self, number, values, forms=("named", "unnamed", "dict", "wider"), rows=False):
        """The values over one axis, in some form. With `rows`, row numbers are a right way to give them."""
        form = self.pick(*forms, *["rows"] * 2 * rows)
        if form == "rows":
            return pd.Series(values)
        series = pd.Series(values, self.labels[number])
        if form == "wider":
            series = pd.concat([series, pd.Series(values[0], [self.labels[number].max() + 1])])
        series = series.iloc[:: self.pick(1, -1)]
        if form == "dict":
            return series.to_dict()
        is_named = form == "named" or (form == "wider" and self.pick(True, False))
        # Labels that count from 0 and have no name would be row numbers, which say something else.
        is_named |= not (rows and form == "unnamed") and series.index.tolist() == list(range(len(series)))
        return series.rename_axis(self.names[number] if is_named else None)

    def vector(self):
        """Data over one of x's axes, and the same broadcast to x's shape."""
        number = self.pick(0, 1)
        values = self.values(self.lengths[number])
        return self.series(number, values, rows=number == 1), np.broadcast_to(
            np.expand_dims(values, 1 - number), self.shape
        )

    def table(self):
        """Data over one or both of x's axes."""
        form = self.pick("vector", "vector", "frame", "long")
        if form == "vector":
            return self.vector()
        values = self.values(*self.shape)
        frame = pd.DataFrame(values, *(pd.Index(self.labels[number], name=self.names[number]) for number in (0, 1)))
        is_turned = self.pick(False, True)
        # Without any names, a table with the same labels on both axes can only be read as it stands.
        if self.pick(False, True) and self.style in ("named", "stated") and self.labels[0][0] * self.labels[1][0]:
            frame = frame.rename_axis(index=None, columns=None)
        return frame.T if is_turned else frame, values

    def wrapped(self, data):
        return self.model.parameter(f"p{len(self.model._parameters)}", data) if self.pick(False, True) else data

    def times(self, left, right):
        return right * left if self.variant.is_swapped else left * right


def value(expression):
    tensor = expression._tensor
    return evaluate(tensor.node, lambda leaf: leaf.declaration.initial)[tensor.entries]


def product(program):
    (x, start), (data, values) = program.variable(0, 1), program.table()
    return value(program.times(x, program.wrapped(data))), start * values


def outer_product(program):
    (x, start), values = program.variable(0), program.values(program.lengths[1])
    data = program.wrapped(program.series(1, values, forms=["named"]))
    if program.style in ("index", "list") and set(program.labels[0]) == set(program.labels[1]):
        # An axis without a name is by definition the one that has its labels.
        x = x.rename({0: program.names[0]})
    return value(program.times(x, data).sum() * 1), start.sum() * values.sum()


def bound(program):
    data, values = program.table()
    x = program.model.variable("x", upper=data, **program.axes(0, 1))
    return x._declaration.upper.reshape(program.shape), values


def bound_from_two_tables(program):
    first, second = (program.values(length) for length in program.shape)
    left, right = (program.series(number, part, forms=["named"]) for number, part in enumerate([first, second]))
    x = program.model.variable(
        "x", upper=program.times(program.model.parameter("p", left), right), **program.axes(0, 1)
    )
    program.model.maximize(x.sum())
    return eq.solve(program.model)[x], np.outer(first, second)


def start(program):
    (x, _), (data, values) = program.variable(0, 1), program.table()
    program.model.minimize((x**2).sum())
    return eq.solve(program.model, "newton", start={"x0": data}, max_iterations=0)[x], values


def parameters(program):
    p, (data, values) = program.model.parameter("p", 0.0, **program.axes(0, 1)), program.table()
    program.model.minimize(program.model.variable("x") ** 2)
    if program.pick(False, True):
        number = program.pick(0, 1)
        data, values = {int(program.labels[number][1]): 7.0}, np.zeros(program.shape)
        np.moveaxis(values, number, 0)[1] = 7.0
    return eq.solve(program.model, parameters={"p": data})[p], values


def observed(program):
    (x, _), values = program.variable(0, 1), program.values(*program.shape)
    frame = pd.DataFrame(values, *(pd.Index(program.labels[number], name=program.names[number]) for number in (0, 1)))
    form = program.pick("frame", "turned", "long", "rows")
    if program.style not in ("named", "stated") and set(program.labels[0]) == set(program.labels[1]):
        form = "frame"
    data = {"frame": frame, "turned": frame.T, "long": frame.T.stack(), "rows": frame.reset_index(drop=True)}[form]
    return spread_over(x._tensor, data, "The data").reshape(program.shape), values


def keys_over(program, number):
    keys = np.arange(program.lengths[number]) % 2
    keys[0] = 1
    keys[1] = 0
    return keys, program.series(number, np.array(["A", "B"])[keys], rows=True)


def owner(program):
    number = program.pick(0, 1)
    keys, series = keys_over(program, number)
    q = eq.Game().players("firm", ["A", "B"]).variable("q", owner=series, **program.axes(0, 1))
    return q._declaration.entry_members(), np.broadcast_to(np.expand_dims(keys, 1 - number), program.shape).ravel()


def family_constraint(program):
    firms = eq.Game().players("firm", program.labels[0].tolist())
    q = firms.variable("q", **program.axes(1))
    is_own = program.pick(False, True)
    rows = firms.subject_to(q.sum(int(is_own)) <= 1)._rows
    return rows.entry_members(), np.arange(program.lengths[0]).repeat(1 if is_own else program.lengths[1])


def groupby(program):
    (x, start), number = program.variable(0, 1), program.pick(0, 1)
    keys, series = keys_over(program, number)
    sums = [start.compress(keys == key, number).sum(number) for key in (0, 1)]
    return value(x.groupby(series).sum()), np.stack(sums, number)


def selection(program):
    (x, start), number = program.variable(0, 1), program.pick(0, 1)
    labels, form = program.labels[number], program.pick("mask", "list", "all", "lookup")
    chosen = np.arange(len(labels)) != 0
    key, places = {
        "mask": (program.series(number, chosen, forms=["named", "unnamed", "wider"], rows=True), chosen.nonzero()[0]),
        "list": (labels[[1, 0]].tolist(), [1, 0]),
        "all": (labels.tolist(), np.arange(len(labels))),
        "lookup": (pd.Series(labels[[1, 0, 1]]), [1, 0, 1]),
    }[form]
    if program.style in ("named", "stated") and program.pick(False, True):
        return value(x.sel({program.names[number]: key})), start.take(places, number)
    other = program.pick(slice(None), program.labels[1 - number].tolist())
    return value(x.loc[(other, key) if number else (key, other)]), start.take(places, number)


def lookup_times_rows(program):
    (x, start), places = program.variable(0), [1, 0, 1]
    table = pd.DataFrame({"key": program.labels[0][places], "cost": program.values(3)})
    picked = x[table.key] if program.pick(False, True) else x[table.key.tolist()]
    return value(program.times(picked, table.cost)), start[places] * table.cost.to_numpy()


def matrix_product(program):
    (x, start), number = program.variable(0, 1), program.pick(0, 1)
    weights = program.values(program.lengths[number])
    is_left = program.variant.is_swapped
    is_usual = number == (0 if is_left else 1)
    data = program.model.parameter("w", program.series(number, weights, rows=is_usual))
    if not is_usual and program.style in ("index", "list") and set(program.labels[0]) == set(program.labels[1]):
        x = x.rename(dict(enumerate(program.names[:2])))
    return value(data @ x if is_left else x @ data), np.tensordot(start, weights, (number, 0))


def product_over_three_axes(program):
    (x, start), number = program.variable(0, 1, 2), program.pick(0, 1, 2)
    weights = program.values(program.lengths[number])
    data = program.model.parameter(
        "w", program.series(number, weights, rows=number == 2 and not program.variant.is_swapped)
    )
    return value(data @ x if program.variant.is_swapped else x @ data), np.tensordot(start, weights, (number, 0))


def cvar(program):
    (x, start), number = program.variable(0, 1), program.pick(0, 1)
    chances = program.values(program.lengths[number])
    chances /= chances.sum()
    data = program.series(number, chances, rows=number == 1)
    return value(eq.cvar(x, 0.0, data)), np.tensordot(start, chances, (number, 0))


def sparse_axis(program):
    cells = np.array(list(np.ndindex(*program.shape)))[1:]
    names = program.names[:2] if program.style in ("named", "stated") else None
    arcs = pd.MultiIndex.from_arrays([program.labels[level][cells[:, level]] for level in (0, 1)], names=names)
    start = program.values(len(arcs), program.lengths[2])
    third = pd.Index(program.labels[2], name=names and program.names[2])
    x, number = program.model.variable("x", index=[arcs, third], start=start), program.pick(0, 1, 2)
    values = program.values(program.lengths[number])
    data = program.wrapped(program.series(number, values, rows=number == 2))
    return value(program.times(x, data)), start * (values if number == 2 else values[cells[:, number], None])


USES = [
    *(product, outer_product, bound, bound_from_two_tables, start, parameters, observed, owner, family_constraint),
    *(groupby, selection, lookup_times_rows, matrix_product, product_over_three_axes, cvar, sparse_axis),
]


def ending(use, variant):
    try:
        with warnings.catch_warnings(action="error", category=eq.AlignmentWarning):
            found, meant = use(Program(variant))
    except eq.AlignmentWarning:
        return "warned"
    except eq.ModelError:
        return "refused"
    assert np.shape(found) == np.shape(meant), variant
    assert_allclose(found, meant, rtol=1e-6, err_msg=str(variant))
    return "right"


@pytest.mark.parametrize("use", USES, ids=lambda use: use.__name__)
def test_a_program_means_the_same_or_says_so(use):
    endings = Counter()

    @settings(max_examples=30, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, 10**6), st.integers(0, 2))
    def run(seed, longer):
        plain = Variant(seed)
        for variant in (plain, replace(plain, longer=longer), replace(plain, is_swapped=True)):
            ending(use, variant)
        endings[ending(use, replace(plain, is_shifted=True))] += 1

    run()
    # Warning of everything would pass too, so programs whose labels leave no doubt must often just work.
    assert endings["right"] >= endings.total() / (5 if use is sparse_axis else 2.5), endings
