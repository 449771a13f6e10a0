"""Random programs on operands with shuffled labels and axes: xarray's values, or a refusal, or a warning."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from problems import declared_value

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._language.dispatch import numpy_functions

# Two axes have the same length, so that a slip by position goes unnoticed by shapes.
AXES = {
    "node": pd.Index(["n1", "n2", "n3"], name="node"),
    "hour": pd.date_range("2030-01-01", periods=3, freq="h", name="hour"),
    "year": pd.Index([2030, 2040], name="year"),
    "plant": pd.Index(["p", "q", "r", "s"], name="plant"),
}


@pytest.fixture(autouse=True)
def labels_in_any_order():
    with xr.set_options(arithmetic_join="inner"):
        yield


def along(function, u, number):
    """The truth of a function that keeps the shape and the labels."""
    return u.copy(data=function(u.to_numpy(), number))


def first_dims_first(u, v):
    return v.transpose(*u.dims).sel({name: u[name] for name in u.dims})


# Each has our form, and xarray's, in the operand u, its axis's name d and number k.
UNARY = {
    "u.sum(d)": None,
    "u.mean(d)": None,
    "u.prod(d)": None,
    "u.sel({d: label})": "u.sel({d: label}, drop=True)",
    "u.sel({d: labels})": None,
    "u.loc[(slice(None),) * k + (labels,)]": "u.sel({d: labels})",
    "u[(slice(None),) * k + (labels,)]": "u.sel({d: labels})",
    "u[(slice(None),) * k + (pd.Index(labels),)]": "u.sel({d: labels})",
    "u.sel({d: lookup})": "u.sel({d: xr.DataArray(lookup)}).drop_vars(d)",
    "u.sel({d: mask})": "u.sel({d: mask.reindex(u.indexes[d]).to_numpy()})",
    "u.shift({d: 1}, fill=2)": "u.shift({d: 1}, fill_value=2)",
    "u.roll({d: -1})": None,
    "u.groupby(keys).sum()": "u.groupby(xr.DataArray(keys).sel({d: u[d]})).sum()",
    "u.groupby(keys).max()": "u.groupby(xr.DataArray(keys).sel({d: u[d]})).max()",
    "u.groupby(keys).min()": "u.groupby(xr.DataArray(keys).sel({d: u[d]})).min()",
    "u.groupby(keys).mean()": "u.groupby(xr.DataArray(keys).sel({d: u[d]})).mean()",
    "u.where(mask)": "u.where(xr.DataArray(mask).sel({d: u[d]}), 0)",
    "u.diff(d)": None,
    "u.diff(d, label='lower')": None,
    "u.rolling({d: 2}).sum()": "u.rolling({d: 2}, min_periods=1).sum()",
    "u.rolling({d: 2}).mean()": "u.rolling({d: 2}, min_periods=1).mean()",
    "u.rolling({d: 2}, center=True).max()": "u.rolling({d: 2}, min_periods=1, center=True).max()",
    "u.resample(hour='2h').sum() if d == 'hour' else u": "u.sortby(d).resample(hour='2h').sum() if d == 'hour' else u",
    "u.sum(dim=d)": None,
    "np.interp(u, [0.7, 1, 2.5], [3, 1, 2])": "u.copy(data=np.interp(u, [0.7, 1, 2.5], [3, 1, 2]))",
    "eq.maximum(0, np.sin(3 * u)) ** 2.5": "np.maximum(0, np.sin(3 * u)) ** 2.5",
    "u.T": None,
    "np.transpose(u)": "u.T",
    "np.matrix_transpose(u) if u.ndim == 2 else u": "u",
    "np.swapaxes(u, 0, k)": "u",
    "np.moveaxis(u, k, 0)": "u",
    "np.rollaxis(u, k)": "u",
    "np.sum(u, k)": "u.sum(d)",
    "np.mean(u, axis=k)": "u.mean(d)",
    "np.prod(u, k)": "u.prod(d)",
    "np.var(u, k)": "u.var(d)",
    "np.max(u, k) + np.amax(u, k)": "2 * u.max(d)",
    "np.min(u, k) + np.amin(u, k)": "2 * u.min(d)",
    "np.ptp(u, k)": "u.max(d) - u.min(d)",
    "np.clip(u, 0.9, 1.3)": "u.clip(0.9, 1.3)",
    "np.std(u, k)": "u.std(d)",
    "np.average(u, k, weights=weights)": "u.weighted(xr.DataArray(weights).sel({d: u[d]})).mean(d)",
    "np.linalg.norm(u, axis=k)": "(u**2).sum(d) ** 0.5",
    "np.cumsum(u, k)": "along(np.cumsum, u, k)",
    "np.cumprod(u, k)": "along(np.cumprod, u, k)",
    "np.roll(u, 1, k)": "u.roll({d: 1})",
    "np.diff(u, axis=k)": "u.diff(d)",
    "np.diff(u, axis=k, prepend=0)": "u - u.shift({d: 1}, fill_value=0)",
    "np.flip(u, k)": "u",
    "np.flipud(u)": "u",
    "np.fliplr(u) if u.ndim > 1 else u": "u",
    "np.rot90(u) if u.ndim > 1 else u": "u",
    "np.take(u, [1, 0], k)": "u.isel({d: [1, 0]})",
    "np.take_along_axis(u, np.broadcast_to(0, u.shape), k).sum(k)": "u.isel({d: 0}, drop=True) * u.sizes[d]",
    "np.delete(u, 0, k)": "u.isel({d: slice(1, None)})",
    "np.squeeze(np.expand_dims(u, k), k)": "u",
    "np.reshape(u, (*u.shape, 1))[..., 0]": "u",
    "np.ravel(u).sum()": "u.sum()",
    "np.resize(u, u.shape)": "u",
    "np.copy(np.atleast_1d(u))": "u",
    "np.atleast_3d(np.atleast_2d(u)).sum()": "u.sum()",
    "np.broadcast_to(u, (2, *u.shape)).sum(0)": "2 * u",
    "np.tile(u, (2,) + (1,) * u.ndim).sum(0)": "2 * u",
    "np.repeat(u[None], 2, 0).mean(0)": "u",
    "np.concatenate(np.split(u, [1], k)[::-1], k)": "u",
    "np.append(*np.array_split(u, 2, k), k)": "u",
    "np.hstack(np.hsplit(u, [1]))": "u",
    "np.vstack(np.vsplit(u, [1])) if u.ndim > 1 else u": "u",
    "np.dsplit(u, 1)[0] if u.ndim > 2 else u": "u",
    "np.triu(u) + np.tril(u, -1) if u.ndim > 1 else u": "u",
    "np.pad(u, 1).sum() + np.trace(np.diag(np.ravel(u))) + np.diagonal(np.diagflat(u)).sum()": "3 * u.sum()",
    "np.kron(u, [1, 2]).sum()": "3 * u.sum()",
    "np.lib.stride_tricks.sliding_window_view(u, 1, k)[..., 0]": "u",
    "np.exp(np.sin(u)) + np.log1p(u**2)": None,
}
BINARY = {
    "u + v": None,
    "v - u": None,
    "v * u": None,
    "u / (1 + v**2)": None,
    "(1 + v**2) ** np.tanh(u)": None,
    "np.multiply(v, u)": None,
    "np.maximum(v, u)": None,
    "np.logaddexp(u, v)": None,
    "u.where(mask, v)": "xr.DataArray(mask) * u + ~xr.DataArray(mask) * v",
    "np.where(mask, u, v)": "xr.DataArray(mask) * u + ~xr.DataArray(mask) * v",
}
# For a vector w over the axis d of u, or t with all the axes of u.
KINDRED = {
    "np.moveaxis(u, k, -1) @ w if u.ndim < 3 else (u * w).sum(d)": "(u * w).sum(d)",
    "w @ np.moveaxis(u, k, 0) if u.ndim < 3 else (w * u).sum(d)": "(u * w).sum(d)",
    "np.dot(w, u) if u.ndim == 1 else np.inner(np.moveaxis(u, k, -1), w)": "(u * w).sum(d)",
    "u @ w": None,
    "u @ t": None,
    "np.tensordot(u, w, (k, 0))": "(u * w).sum(d)",
    "np.einsum('...i,i->...', np.moveaxis(u, k, -1), w)": "(u * w).sum(d)",
    "np.outer(u, w).sum(1) if u.ndim == 1 else u": "u * w.sum() if u.ndim == 1 else u",
    "np.vdot(u, t)": "(u * t).sum()",
    "np.stack([u, t]).prod(0)": "u * t",
    "eq.stack([t, u], -1).sum(-1)": "u + t",
    "np.column_stack([u, t]).sum(1) if u.ndim == 1 else u + t": "u + t",
}


class Program:
    """Runs each step on our expressions and on xarray's numbers."""

    def __init__(self, seed, wrapping, named):
        self.random, self.wrapping, self.named = np.random.default_rng(seed), wrapping, named
        self.model, self.values = eq.Minimization(), {}

    def shuffled(self, index):
        return index[self.random.permutation(len(index))]

    def operand(self, indexes, is_variable):
        indexes = [self.shuffled(indexes[number]) for number in self.random.permutation(len(indexes))]
        truth = xr.DataArray(self.random.uniform(0.5, 1.5, list(map(len, indexes))), coords=indexes)
        name = f"x{len(self.model._variables) + len(self.model._parameters)}"
        if is_variable:
            self.values[name] = truth.to_numpy()
            return self.model.variable(name, index=indexes, lower=self.values[name], upper=self.values[name]), truth
        data = truth.to_pandas() if truth.ndim <= 2 and self.wrapping != "xarray" else truth
        if not self.named and not isinstance(data, xr.DataArray):
            data = data.rename_axis(None) if data.ndim == 1 else data.rename_axis(index=None, columns=None)
        return (self.model.parameter(name, data) if self.wrapping == "parameter" else data), truth

    def step(self, formula, ours, truth):
        random, table = self.random, UNARY | BINARY | KINDRED
        k = int(random.integers(truth.ndim))
        d = ours.dims[k]
        # The truth takes our order, so that steps by position mean the same on both sides.
        truth = truth.transpose(*ours.dims).sel({axis.name: axis.labels.index for axis in ours._tensor.axes})
        index = truth.indexes[d]
        shared = {"k": k, "d": d, "label": index[-1], "labels": list(self.shuffled(index)[:2])}
        shared["mask"] = pd.Series(np.arange(len(index)) % 2 == 0, self.shuffled(index))
        shared["weights"] = pd.Series(random.uniform(1, 2, len(index)), self.shuffled(index))
        fresh = f"new{len(self.values)}{random.integers(10**6)}"
        shared["keys"] = pd.Series([f"{fresh}_{n % 2}" for n in range(len(index))], self.shuffled(index), name=fresh)
        shared["lookup"] = pd.Series(index[[0, -1, 0]], pd.Index([f"{fresh}_{n}" for n in range(3)], name=fresh))
        own = [truth.indexes[name] for name in truth.dims]
        others = [axis for name, axis in AXES.items() if name not in truth.dims and self.named][:1]
        pool = own + others
        choices = {
            "v": [pool[n] for n in random.permutation(len(pool))[: random.integers(1, 3)]],
            "w": [index],
            "t": own,
        }
        operands = {name: self.operand(axes, random.random() < 0.3) for name, axes in choices.items()}
        mine = eval(formula, globals(), shared | {"u": ours} | {name: pair[0] for name, pair in operands.items()})
        theirs = shared | {"u": truth} | {name: pair[1] for name, pair in operands.items()}
        return mine, eval(table[formula] or formula, globals(), theirs)

    def solvable(self):
        if self.model._agent.objective is None:
            self.model.minimize(0)
        return self.model


def assert_same(table, truth):
    if truth.ndim:
        stacked = table.stack() if isinstance(table, pd.DataFrame) else table
        found = xr.DataArray.from_series(stacked)
        assert found.shape == truth.transpose(*found.dims).shape
        assert_allclose(first_dims_first(truth, found), truth, rtol=1e-9, atol=1e-12)
    else:
        assert table.item() == pytest.approx(truth.item())


def run(formula, seed, wrapping):
    """A random step, the formula, and a product with shuffled data. Says how that ended."""
    program = Program(seed, wrapping, named=seed % 3 > 0)
    names = program.random.permutation(list(AXES))[: 1 + seed % 3]
    ours, truth = program.operand([AXES[name] for name in names], is_variable=True)
    try:
        with warnings.catch_warnings(action="error", category=eq.AlignmentWarning):
            for step in (program.random.choice(list(BINARY)), formula, "v * u"):
                if truth.ndim and min(truth.shape) > 1 and None not in ours.dims:
                    ours, truth = program.step(step, ours, truth)
    except eq.AlignmentWarning:
        return "warned"
    except eq.ModelError:
        return "refused"
    assert_same(eq.solve(program.solvable()).table(ours), truth)
    return "equal"


@pytest.mark.parametrize("formula", UNARY | BINARY | KINDRED)
def test_equals_xarray_or_says_so(formula):
    number = list(UNARY | BINARY | KINDRED).index(formula)
    endings = Counter(
        run(formula, 7 * number + seed, wrapping)
        for seed, wrapping in enumerate(["bare", "parameter", "parameter", "xarray", "bare", "parameter"])
    )
    assert endings["equal"] >= 2, endings


def test_every_function_that_keeps_labels_is_tried():
    text = " ".join(UNARY | BINARY | KINDRED)
    untried = {function.__name__ for function in numpy_functions.FUNCTIONS if f".{function.__name__}(" not in text}
    assert untried <= {"shape", "ndim", "size"}


@pytest.mark.parametrize("formula", UNARY | BINARY | KINDRED)
@pytest.mark.filterwarnings("ignore::eqmodel.AlignmentWarning")
def test_slopes_match_finite_differences(formula):
    program = Program(len(formula), "parameter", named=True)
    ours, _ = program.step(formula, *program.operand([AXES["node"], AXES["year"]], is_variable=True))
    program.model._agent.objective = None
    program.model.minimize(eq.sin(ours).sum())
    instance = Instance(compile_model(program.model))
    x, direction = instance.lower, program.random.normal(size=len(instance.lower))
    ahead, behind = (
        declared_value(instance.problem, eq.sin(ours).sum()._tensor, x + step * direction) for step in (1e-6, -1e-6)
    )
    # With kinks the conditions gain entries, and the slope is the cost's own.
    problem = instance.problem
    slopes = (
        problem.cost_function.jacobian(x, instance.p).to_dense()[0] if problem.has_kinks else System(instance).values(x)
    )
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-7)
