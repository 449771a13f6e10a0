"""Random towns with Routes, against the same models typed with a flow for each origin, and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from road_networks import KINDS, build, by_origin, with_routes

import eqmodel as eq
from eqmodel._routes import search

SEEDS = st.integers(0, 10_000)


def expected_flows(kind, seed):
    model, flows = build(kind, seed, by_origin)
    result = eq.solve(model)
    assert result.solved
    return [result[flow] for flow in flows]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(SEEDS, st.integers(-6, 6), st.integers(-6, 6))
def test_flows_in_any_units(kind, seed, flow_digits, cost_digits):
    model, flows = build(kind, seed, with_routes, 10.0**flow_digits, 10.0**cost_digits)
    result = eq.solve(model)
    assert result.guarantee == "global"
    assert_allclose([result[flow] / 10.0**flow_digits for flow in flows], expected_flows(kind, seed), atol=1e-7)
    assert eq.check(model, result.x).solved
    moved = result.x
    moved[np.argmax(moved)] *= 1.001
    assert not eq.check(model, moved).solved


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(SEEDS)
def test_sensitivities(kind, seed):
    model, flows = build(kind, seed, with_routes)
    other, others = build(kind, seed, by_origin)
    result, centre = eq.solve(model), eq.solve(other)
    tolls = np.random.default_rng(seed).uniform(0, 1, flows[0].size)
    for name, base, move in (("growth", 1.0, 1.0), ("toll", 0 * tolls, tolls)):
        low, high = (eq.solve(other, parameters={name: base + h * move}, start=centre)[others[0]] for h in (0, 1e-6))
        assert_allclose(np.dot(result.sensitivity(flows[0], name), move), (high - low) / 1e-6, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("kind", ["plain", "elastic", "capacity", "fleets"])
@pytest.mark.parametrize("stage", ["masters", "by origin"])
def test_the_later_stages_solve_alone(kind, stage, monkeypatch):
    monkeypatch.setattr(search, "CONVERGED", np.inf)
    monkeypatch.setattr(search, "FLOWS_BY_ORIGIN" if stage == "masters" else "ATTEMPTS", 0)
    if stage == "masters" and kind == "capacity":
        # The first routes alone cannot meet the capacities.
        monkeypatch.setattr(search, "CONVERGED", 1e-2)
    model, flows = build(kind, 1, with_routes)
    result = eq.solve(model)
    assert result.solved
    assert_allclose([result[flow] for flow in flows], expected_flows(kind, 1), atol=1e-7)
    routes, links = result.routes(flows[0]), np.zeros(flows[0].size)
    for path, flow in zip(routes.links, routes.flow):
        links[list(path)] += flow
    assert_allclose(links, result[flows[0]], atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_shortest_paths_overrule_a_method_that_stops_at_once(seed, monkeypatch):
    monkeypatch.setattr(search, "CONVERGED", np.inf)
    monkeypatch.setattr(search, "NEARLY", np.inf)
    monkeypatch.setattr(search, "SEARCHED_BY_ORIGIN", 0)
    model, flows = build("plain", seed, with_routes)
    other, others = build("plain", seed, by_origin)
    result, expected = (eq.solve(each, parameters={"growth": 10}) for each in (model, other))
    assert result.solved
    assert_allclose(result[flows[0]], expected[others[0]], atol=1e-7)
