"""Sorted tables, sorted groups, finer dates and slices: data meets them rightly, or the user is warned."""

import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import eqmodel as eq
from eqmodel._language.graph.nodes import evaluate

pytestmark = pytest.mark.filterwarnings("error::eqmodel.AlignmentWarning")
PLANTS = pd.DataFrame({"name": [*"pqrs"], "id": [3, 0, 2, 1], "bus": [3, 1, 2, 1], "cap": [10.0, 20, 30, 40]})
SORTED = PLANTS.sort_values("bus", kind="stable")
HOURS = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
LOAD = pd.Series(np.arange(48.0), HOURS)


def variable(index, start=1.0):
    return eq.Minimization().variable("x", index=index, start=start)


def value(found):
    tensor = found._tensor
    return evaluate(tensor.node, lambda leaf: leaf.declaration.initial)[tensor.entries]


def sparse(table):
    return pd.MultiIndex.from_arrays([table.index, table.bus], names=["plant", "bus"])


@pytest.mark.parametrize("table", [SORTED, PLANTS[PLANTS.bus != 2]])
@pytest.mark.parametrize("labels", [lambda table: table.name, lambda table: table.id, sparse])
def test_an_axis_from_a_sorted_or_filtered_table_finds_its_columns(table, labels):
    index = labels(table)
    assert_allclose(value(variable(index, start=table.cap)), table.cap)
    assert_allclose(value(table.cap * variable(index)), table.cap)
    assert_allclose(value((variable([index, HOURS]) * table.cap).mean("hour")), table.cap)


def test_a_column_as_index_keeps_its_rows_for_keys_masks_and_copies():
    x = variable(SORTED.name, start=SORTED.cap)
    assert_allclose(value(x.groupby(SORTED.bus).sum()), [60, 30, 10])
    assert_allclose(value(x[SORTED.bus == 1]), [20, 40])
    assert_allclose(value(copy.deepcopy(x) - SORTED.copy().cap), 0)


@pytest.mark.parametrize("index", [SORTED.name, PLANTS.sort_values("id").id, sparse(SORTED)])
def test_the_unsorted_table_goes_by_position_with_a_warning(index):
    with pytest.warns(eq.AlignmentWarning, match="rows in another order"):
        assert_allclose(value(variable(index, start=PLANTS.cap)), PLANTS.cap)


def test_a_ring_of_arcs_is_not_a_sorted_table():
    arcs = pd.DataFrame({"from": [0, 1, 2], "to": [1, 2, 0], "cap": [5.0, 6, 7]})
    assert_allclose(value(variable(pd.MultiIndex.from_frame(arcs[["from", "to"]])) * arcs.cap), [5, 6, 7])


def test_row_numbers_against_reordered_groups_warn():
    nodes, load = pd.Series(["south", "north", "west", "north"]), pd.Series([1.0, 10, 100])
    x = variable(nodes.index)
    with pytest.warns(eq.AlignmentWarning, match="were sorted"):
        assert_allclose(value(x.groupby(nodes).sum() * load), [2, 10, 100])
    with pytest.warns(eq.AlignmentWarning, match="were sorted"):
        assert_allclose(value(load * variable(sparse(PLANTS)).sum("plant")), [2, 10, 100])
    assert_allclose(value(x.groupby(nodes, index=nodes.unique()).sum() * load), [1, 20, 100])


def test_row_numbers_that_fit_two_axes_warn_unless_their_table_labels_one():
    with pytest.warns(eq.AlignmentWarning, match="fits several axes"):
        assert_allclose(value(variable([[*"pqrs"], HOURS[:4]]) * PLANTS.cap)[0], PLANTS.cap)
    assert_allclose(value(variable([PLANTS.name, HOURS[:4]]) * PLANTS.cap)[:, 0], PLANTS.cap)


def test_row_numbers_that_do_not_fit_name_the_axis_that_was_tried():
    x = variable([pd.RangeIndex(1, 9, name="bus"), pd.RangeIndex(24, name="hour")])
    with pytest.raises(eq.ModelError, match=r"8 rows were tried against the axis 'hour'.*set_index"):
        x * pd.Series(np.ones(8))


@pytest.mark.parametrize(
    ("coarse", "expected"),
    [
        (lambda: variable(HOURS).resample(hour="D").mean(), [0, 24]),
        (lambda: variable(HOURS[:24]).resample(hour="D").mean(), [0]),
        (lambda: variable(HOURS[:8:4].tolist()), [0, 4]),
        (lambda: variable(pd.MultiIndex.from_product([["a"], HOURS[::24]], names=["node", "hour"])), [0, 24]),
    ],
)
def test_finer_data_warns(coarse, expected):
    with pytest.warns(eq.AlignmentWarning, match="finer steps"):
        assert_allclose(value(coarse() * LOAD), expected)


def test_data_for_other_periods_goes_unused_silently():
    assert_allclose(value(variable(HOURS[[3, 4, 30, 31]]) * LOAD), [3, 4, 30, 31])
    assert_allclose(value(variable(HOURS)[::24] * LOAD), [0, 24])


def test_combined_slices_warn_where_data_fits_both():
    x, weights = variable(HOURS[:4], start=[1, 2, 4, 8]), pd.Series([1.0, 10, 100, 1000], HOURS[:4])
    for change, expected in [
        (x[1:] - x[:-1], [10, 200, 4000]),
        (-x[:-1] + x[1:], [1, 20, 400]),
        (0 * x[1:] + (x[1:] - x[:-1]), [10, 200, 4000]),
    ]:
        with pytest.warns(eq.AlignmentWarning, match="Slices with different labels"):
            assert_allclose(value(change * weights), expected)
    for product in (x.diff() * weights, np.diff(x) * weights, (x[1:] - x[:-1]) * weights.iloc[1:]):
        assert_allclose(value(product), [10, 200, 4000])


def test_a_bare_number_is_no_axis_for_diff_shift_or_roll():
    x = variable([HOURS[:2], ["a", "b"]], start=[[1, 10], [2, 30]])
    for verb in (x.diff, x.shift, x.roll, x[:, "a"].diff):
        for count in (1, -1):
            with pytest.raises(eq.ModelError, match="hour"):
                verb(count)
    assert_allclose(value(np.diff(x, axis=1)), [[9], [28]])
    assert_allclose(value(x.shift({0: 1})), [[0, 0], [1, 10]])


def test_grouping_by_seasons_and_by_several_parts_of_dates():
    days = pd.date_range("2030-01-01", periods=365, name="day")
    truth = xr.DataArray(np.arange(365.0), coords=[days])
    x = variable(days, start=truth)
    assert_allclose(value(x.groupby("day.season").sum() - truth.groupby("day.season").sum()), 0)
    expected = truth.to_series().groupby([days.month, days.day_of_week]).sum()
    assert_allclose(value(x.groupby(["day.month", "day.day_of_week"]).sum()), expected)
    with pytest.raises(eq.ModelError, match="no such part"):
        x.groupby("day.era")
