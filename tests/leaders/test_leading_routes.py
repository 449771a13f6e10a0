"""Leaders over Routes, held to closed forms on Braess's network."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqmodel as eq

START, END = ["s", "s", "a", "b", "a"], ["a", "b", "t", "t", "b"]
FREE, SLOPE, BRIDGE = np.array([0.0, 50, 50, 0, 10]), np.array([10.0, 1, 1, 10, 1]), np.eye(5)[4]


def braess(leads=False):
    """With 6 trips, the bridge carries 2 - toll / 6.5, and the total time is least once it is empty."""
    model = eq.VariationalInequality("braess")
    city = model.leader("city") if leads else None
    toll = city.variable("toll", lower=0, upper=20, start=1) if leads else model.parameter("toll", 1.0)
    growth = model.parameter("growth", 1.0)
    trips = growth * pd.Series({("s", "t"): 6.0})
    flow = model.variable("flow", 5, within=eq.Routes(START, END, trips))
    model.operator(flow, FREE + SLOPE * flow + toll * BRIDGE)
    return model, city, toll, flow


def test_the_toll_with_most_revenue():
    model, _, toll, flow = braess()
    best = eq.optimize(model, {"toll": (0, 20)}, maximize=toll * flow[4])
    assert (best.guarantee, best.objective) == ("local", pytest.approx(6.5))
    assert best.parameters["toll"] == pytest.approx(6.5)
    assert best.routes(flow).flow.sum() == pytest.approx(6)
    assert best.sensitivity(flow[4], "toll") == pytest.approx(-1 / 6.5)


def test_a_declared_leader_with_a_constraint():
    model, city, toll, flow = braess(leads=True)
    city.maximize(toll * flow[4])
    floor = city.subject_to(flow[4] >= 1.5, "floor")
    result = eq.solve(model)
    # The revenue 6.5 f (2 - f) has the slope -6.5 at f = 1.5.
    assert_allclose([result[toll], result[flow][4], result.multiplier(floor)], [3.25, 1.5, 6.5], rtol=1e-3)
    assert result.solved and len(result.routes(flow)) == 3
    assert max(result.regret.values()) < 1e-6
    assert result.sensitivity(flow[4], toll) == pytest.approx(-1 / 6.5)
    assert "city.toll" in str(result)


def test_trips_and_a_toll_are_calibrated_to_counts():
    model, *_ = braess()
    counts = eq.solve(model, parameters={"toll": 4.0, "growth": 0.9})["flow"]
    fit = eq.calibrate(model, {"toll": (0, 12), "growth": (0.5, 1.5)}, {"flow": counts})
    assert fit.solved and fit.unidentified == []
    assert_allclose([fit.parameters["toll"], fit.parameters["growth"]], [4, 0.9], rtol=1e-7)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit": 0}])
def test_a_limit_over_routes(limit):
    model, _, toll, flow = braess()
    result = eq.optimize(model, {"toll": (0, 20)}, maximize=toll * flow[4], **limit)
    assert result.status == "limit"
    assert result.objective is None if "time_limit" in limit else result.objective > 2 - 1 / 6.5


def test_what_routes_refuse_or_cannot_meet():
    model, city, toll, flow = braess(leads=True)
    city.maximize(toll)
    city.subject_to(flow[4] >= 3, "floor")
    assert "'city.floor' fails" in eq.solve(model, starts=1).message
    for call in (lambda: eq.solve(model, "global"), lambda: eq.check(model, np.ones(6))):
        with pytest.raises(eq.ModelError, match="Routes"):
            call()


def test_a_leader_over_routes_is_swept():
    """With g times the trips, the bridge carries (80 - 54 g - 2 toll) / 13."""
    model, city, toll, flow = braess(leads=True)
    city.maximize(toll * flow[4])
    results = eq.sweep(model, {"growth": [1.0, 1.2]}, starts=1)
    assert_allclose([each[toll] for each in results], [6.5, 3.8], rtol=1e-6)
