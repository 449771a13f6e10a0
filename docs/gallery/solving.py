"""Solves for the pictures, none of which may show a point that is no equilibrium."""

import pandas as pd

import eqmodel as eq


def solved(model, **parameters):
    result = eq.solve(model, parameters=parameters, progress=False)
    assert result.solved, result.message
    return result


def swept(model, parameter, values, read):
    """A table with a row for each value of the parameter, which holds the dict or Series that `read(result)` gives."""
    results = eq.sweep(model, {parameter: list(values)}, progress=False)
    assert all(result.solved for result in results)
    return pd.DataFrame([read(result) for result in results], index=values)
