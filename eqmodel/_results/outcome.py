"""The plain numbers of a result: what travels between processes and into files."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._results.observations import Observation
from eqmodel._results.used_routes import UsedRoutes
from eqsolvers.monitor import Record


class Noise(NamedTuple):
    """The places of the numbers that are only what rounding left of 0."""

    x: list[int]
    multipliers: list[int]
    slacks: list[int]
    payoffs: list[int]


@dataclass
class Outcome:
    status: Status
    message: str
    method: str
    guarantee: str | None
    x: np.ndarray
    # One for each row, then one for each objective of a WeakPareto model.
    multipliers: np.ndarray
    # The KKT conditions: stationarity for each variable, then the slack of each row.
    conditions: np.ndarray
    # Whether a bound holds each variable back, then whether each multiplier is held at 0.
    active: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    parameters: dict[str, np.ndarray]
    residual: float
    violation: float
    iterations: int
    evaluations: int
    seconds: float
    records: list[Record]
    partition: tuple[np.ndarray, np.ndarray] | None = None
    isolated: bool | None = None
    # Where somebody leads: its objective, the proved bound on that, and whether it relies on its favourite equilibrium.
    objective: float | None = None
    bound: float | None = None
    optimistic: bool | None = None
    # After `optimize` or `calibrate`: the parameters that were chosen, and the entries that the data leave open.
    chosen: list[str] | None = None
    unidentified: list[str] | None = None
    # After `calibrate`: the data, and for each chosen parameter its flat standard errors.
    observations: list[Observation] | None = None
    standard_errors: dict[str, np.ndarray] | None = None
    # For the papers' methods: what solved their subproblems, in order of first use.
    subsolvers: list[str] | None = None
    # Worked out when the result is first shown or saved.
    noise: Noise | None = None
    # For each variable within Routes, by its name.
    routes: dict[str, UsedRoutes] | None = None
    # The places in x of the integer variables, if the model has any.
    integers: list[int] | None = None
    # Each player's regret, if the point is a market's dispatch at its best prices. Its rows then have no multipliers.
    uplifts: np.ndarray | None = None
    # "gap", "payoffs" and "regret", which are worked out on first use.
    computed: dict[str, Any] = field(default_factory=dict)
