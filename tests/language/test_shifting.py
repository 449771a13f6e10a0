"""`shift`, `roll` and `diff` against xarray, by every count in both directions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import eqmodel as eq


@pytest.mark.parametrize("axis", ["plant", "hour"])
def test_every_count_in_both_directions(axis):
    data = xr.DataArray(np.arange(1.0, 13.0).reshape(3, 4) ** 2, dims=["plant", "hour"])
    model = eq.VariationalInequality()
    x = model.variable("x", data.shape, dims=data.dims)
    model.operator(x, x - data.values)
    result = eq.solve(model)
    for count in range(-6, 7):
        assert_allclose(result[x.shift({axis: count})], data.shift({axis: count}, fill_value=0))
        assert_allclose(result[x.roll({axis: count})], data.roll({axis: count}))
    for order in (1, 2):
        assert_allclose(result[x.diff(axis, order)], data.diff(axis, order))
