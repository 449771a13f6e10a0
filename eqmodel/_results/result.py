"""What a solve returns: its numbers, with the ways to show, draw and save them."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel._errors import ModelError, UnknownNameError, brief, listing, unknown
from eqmodel._language.declarations import Named
from eqmodel._language.expression import Expression
from eqmodel._results import canvas, files, frames, plots, sheets, tables, text
from eqmodel._results.fit_plots import plot_fit
from eqmodel._results.lookup import Subject
from eqmodel._results.network_plot import plot_network
from eqmodel._results.pages import elements, report
from eqmodel._results.sensitivity import sensitivity
from eqmodel._results.trace import Trace
from eqmodel._results.used_routes import UsedRoutes
from eqmodel._results.value_plots import plot_values
from eqmodel._results.values import FloatOrArray, Values

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pyomo.environ import ConcreteModel


class Result(Values):
    """What `solve` returns: a point, the verdict on it, its multipliers, and the work that led to it.

    Look at `solved` or `status` first, since a solve that fails returns its best point too. Then `print(result)`
    gives a summary, `result[x]` the value of any expression, `table` labelled values, `multiplier` a constraint's
    shadow price, and `payoffs` what each player gets. `plot`, `report`, `to_excel` and `save` draw or write it.

    Examples:
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms = game.players("firm", ["Ada", "Bo"])
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((9 - q.sum()) * q)
        >>> cap = game.shared(q.sum() <= 4, name="cap")
        >>> result = eq.solve(game)
        >>> result.solved, result[q].round(6), round(result.multiplier(cap), 6)
        (True, array([2., 2.]), 3.0)
    """

    @property
    def trace(self) -> Trace:
        """The steps of the solve, as a sequence of records. Print it to see them as a table.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> eq.solve(game, "newton").trace[-1].x.round(6)
            array([3., 3.])
        """
        return Trace(self._outcome.records)

    def sensitivity(self, target: Subject, parameter: str | Expression) -> FloatOrArray:
        """How the equilibrium moves with a parameter: an exact derivative, without another solve.

        What a leader, `optimize` or `calibrate` chose is held fixed.

        Args:
            target: An expression, a constraint (for its multiplier) or a player (for its payoff), or its name.
            parameter: A parameter, a part of one, or its name. A leader's variable counts as one.

        Returns:
            A float, or an array whose shape is the target's followed by the parameter's.

        Raises:
            SensitivityError: If there is no derivative, as at a kink, or the result is unsolved.
            EqModelError: If the result was loaded from a file.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> round(eq.solve(model).sensitivity(x, target), 6)
            2.0
        """
        return self._sensitivity(target, parameter)

    def _sensitivity(self, target: Subject, parameter: str | Expression) -> FloatOrArray:
        instance = self._live("A sensitivity")
        with instance.problem.lock, np.errstate(all="ignore"):
            return sensitivity(self, self._checked(instance)._exact, target, parameter)

    @property
    def standard_errors(self) -> dict[str, FloatOrArray] | None:
        """After a `calibrate` that is solved, those of each fitted parameter, in its shape. Otherwise None.

        They assume that the errors in the data are independent, with variances inverse to the weights. An entry has
        NaN if it was not fitted, is unidentified, or is held by a bound. All have if there is no degree of freedom.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, level = model.variable("x", 2), model.parameter("level", 0.0)
            >>> model.minimize(((x - level) ** 2).sum())
            >>> fit = eq.calibrate(model, {"level": (None, None)}, {"x": [4.0, 6.0]})
            >>> round(fit.parameters["level"], 6), round(fit.standard_errors["level"], 6)
            (5.0, 1.0)
        """
        errors, parameters = self._known_standard_errors(), self._layout.parameters
        return None if errors is None else {name: parameters[name].shaped(each) for name, each in errors.items()}

    def _known_standard_errors(self) -> dict[str, np.ndarray] | None:
        return self._outcome.standard_errors

    @property
    def residuals(self) -> dict[str, pd.Series | pd.DataFrame] | None:
        """After `calibrate`, observed less fitted, labelled as `table` would. Otherwise None.

        There is one for each key of `observed`, by its name. An expression without a name goes by its place, as in
        "expression 2" for the second key. An entry that was not observed is NaN.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, level = model.variable("x", index=["north", "south"]), model.parameter("level", 0.0)
            >>> model.minimize(((x - level) ** 2).sum())
            >>> fit = eq.calibrate(model, {"level": (None, None)}, {"x": {"north": 4, "south": 6}})
            >>> fit.residuals["x"].round(6).to_dict()
            {'north': -1.0, 'south': 1.0}
        """
        if self._outcome.observations is None:
            return None
        return {each.quantity.name: frames.residuals(each) for each in self._outcome.observations}

    def table(self, what: Subject) -> pd.Series | pd.DataFrame:
        """Values with the model's own labels.

        Args:
            what: An expression, a constraint (for its multipliers) or a player or family (for its payoffs), or
                its name.

        Returns:
            A DataFrame for two axes. Otherwise a Series, whose index has a level for each axis.

        Raises:
            ModelError: If the model has nothing of that name.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> result = eq.solve(game)
            >>> result.table(q).round(6).to_dict(), result.table(firms).round(6).to_dict()
            ({'Ada': 3.0, 'Bo': 3.0}, {'Ada': 9.0, 'Bo': 9.0})
        """
        return frames.table(self._labelled(what), tables.name_of(what))

    def to_frame(self) -> pd.DataFrame:
        """All the variables in one table.

        Returns:
            A DataFrame with a row for each entry of each variable. Its columns are `player`, `variable`, `label`,
            `value`, `lower`, `upper`, `lower_multiplier` and `upper_multiplier`.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> eq.solve(game).to_frame()["value"].round(6).to_dict()
            {'firm.q[Ada]': 3.0, 'firm.q[Bo]': 3.0}
        """
        return frames.variable_frame(self)

    def plot(self, what: Subject = "convergence", ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw some values, or how the solve went.

        Values are drawn as lines along time, as bars over categories, or as a heat map for many series.

        Args:
            what: Anything that `table` takes, or "convergence". For a model of two variables also "best_response",
                or after a DIRECT method "partition". After `calibrate`, "fit" draws fitted against observed.
            ax: The Matplotlib axes to draw on. Without them a new figure is made.
            kind: Another name for `what`.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: If the name is unknown, or the plot does not suit the model.
            ImportError: If Matplotlib is not installed.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> eq.solve(game).plot(q).axes[0].get_ylabel()
            'firm.q'
        """
        what = what if kind is None else kind
        if isinstance(what, str) and what in plots.KINDS:
            return plots.plot_result(self, what, ax)
        try:
            values = self._labelled(what)
        except UnknownNameError:
            if isinstance(what, str) and what == "fit":
                return self._plot_fit(ax)
            layout = self._layout
            raise unknown(
                "plot", what, [*plots.KINDS, *layout.variables, *layout.constraints, *layout.families]
            ) from None
        name = tables.name_of(what)
        is_payoff = name in self._layout.families and name not in self._layout.variables
        return plot_values(values, self._layout.name, "objective" if is_payoff else name, canvas.axes_for(ax))

    def _plot_fit(self, ax: Axes | None) -> Figure:
        if self._outcome.observations is None:
            raise ModelError("The fit plot is for a result of `calibrate` that has reached an equilibrium.")
        return plot_fit(self._outcome.observations, self._layout.name, canvas.axes_for(ax))

    def routes(self, flow: str | Expression) -> pd.DataFrame:
        """The routes that carry a variable within `Routes`.

        Several sets of routes may give the same link flows, and this is one of them.

        Args:
            flow: The variable, or its full name.

        Returns:
            A row for each route in use, with its `origin`, `destination`, `links` (a tuple of their labels, in the
            order of travel), `flow` and `cost`. The cost includes the multipliers of any constraints on its links,
            and for a fleet it is the marginal one.

        Raises:
            ModelError: If the variable is not within `Routes`.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.VariationalInequality("two roads")
            >>> roads = eq.Routes(["a", "b", "a"], ["b", "c", "c"], {("a", "c"): 30})
            >>> flow = model.variable("flow", index=["ab", "bc", "ac"], within=roads)
            >>> model.operator(flow, flow)
            >>> eq.solve(model).routes(flow).round(6)
              origin destination     links  flow  cost
            0      a           c     (ac,)  20.0  20.0
            1      a           c  (ab, bc)  10.0  20.0
        """
        variable, used = self._used_routes(flow)
        return used.to_frame(variable)

    def plot_network(
        self,
        flow: str | Expression,
        positions: Mapping[Any, Sequence[float]] | pd.DataFrame,
        ax: Axes | None = None,
        *,
        color: Subject | None = None,
    ) -> Figure:
        """Draw the network of a variable within `Routes`, with each link as wide as its flow.

        Args:
            flow: The variable, or its full name.
            positions: Each node's (x, y): a dict, or a DataFrame by node with the columns x and y.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            color: What colours the links, such as `flow / links.capacity`. By default, the flow.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: If the variable is not within `Routes`, a node has no position, or `color` is not by link.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.VariationalInequality("two roads")
            >>> flow = model.variable("flow", within=eq.Routes(["a", "b", "a"], ["b", "c", "c"], {("a", "c"): 30}))
            >>> model.operator(flow, flow)
            >>> figure = eq.solve(model).plot_network(flow, {"a": (0, 0), "b": (1, 1), "c": (2, 0)})
        """
        variable, used = self._used_routes(flow)
        shades = variable.spread(self._labelled(variable.name if color is None else color), "color").entries
        names = self._layout.name, variable.name, variable.name if color is None else tables.name_of(color)
        return plot_network(used, self[variable.name], shades, positions, names, canvas.axes_for(ax))

    def _used_routes(self, flow: str | Expression) -> tuple[Named, UsedRoutes]:
        known, name = self._outcome.routes or {}, flow if isinstance(flow, str) else brief(flow)
        if name not in known:
            choices = f"Choose from: {listing(known)}." if known else "This result has no routes."
            raise ModelError(f"'{name}' is not a variable within Routes. {choices}")
        return self._layout.variables[name], known[name]

    def plot_objective(
        self, along: str | Expression | None = None, ax: Axes | None = None, *, span: tuple[float, float] | None = None
    ) -> Figure:
        """Draw a leader's objective against one entry of its choice, with the followers in equilibrium throughout.

        The points where a follower's constraint starts or stops binding are marked.

        Args:
            along: The entry, or its name. The default is the first that is not fixed.
            ax: The Matplotlib axes to draw on. Without them a new figure is made.
            span: The lowest and highest value to draw. The default is the bounds, or a stretch about the choice.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: Unless the result is of a model with a leader, `optimize` or `calibrate`, and was not loaded.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> a, b = first.variable("q", lower=0, upper=8), second.variable("q", lower=0)
            >>> first.maximize((8 - a - b) * a)
            >>> second.maximize((8 - a - b) * b)
            >>> eq.solve(game).plot_objective(a).axes[0].get_xlabel()
            'first.q'
        """
        raise ModelError(
            "plot_objective is for a model with a leader, `optimize` or `calibrate`, and a result that was not loaded "
            "from a file."
        )

    @property
    def _has_objective_plot(self) -> bool:
        return False

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every variable, multiplier, payoff and parameter to a CSV file, with one row for each entry.

        Args:
            path: The file to write. Its columns are `kind`, `name`, one for each axis, and `value`.

        Raises:
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/duopoly.csv"
            >>> eq.solve(game).to_csv(path)
            >>> eq.read_text(path).splitlines()[0]
            'kind,name,firm,value'
            >>> folder.cleanup()
        """
        files.write_atomically(path, sheets.to_csv(self))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write every variable, multiplier, payoff and parameter to an Excel workbook.

        Args:
            path: The file to write. It has a sheet with the verdict, one with single numbers, and one for each array.

        Raises:
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/duopoly.xlsx"
            >>> eq.solve(game).to_excel(path)
            >>> folder.cleanup()
        """
        files.write_atomically(path, sheets.to_excel(self))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page to read or pass on: the verdict, pictures, tables, and the model's statement.

        The page loads nothing from elsewhere. A loaded result's page lacks the statement, which is not saved.

        Args:
            path: The file to write.

        Raises:
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> game = eq.Game("duopoly")
            >>> firms = game.players("firm", ["Ada", "Bo"])
            >>> q = firms.variable("q", lower=0)
            >>> firms.maximize((9 - q.sum()) * q)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/duopoly.html"
            >>> eq.solve(game).report(path)
            >>> "duopoly: solved" in eq.read_text(path)
            True
            >>> folder.cleanup()
        """
        files.write_atomically(path, self._page([]))

    def _page(self, own_tables: list[tables.Table]) -> str:
        draw_objective = partial(self.plot_objective, None) if self._has_objective_plot else None
        return report.page(self, draw_objective, own_tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, with every number exact. `eq.load_result` reads it back without the model.

        Args:
            path: The file to write.

        Raises:
            OSError: If the file cannot be written. An older file is then left as it was.

        Examples:
            >>> import tempfile
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> folder = tempfile.TemporaryDirectory()
            >>> path = f"{folder.name}/result.json"
            >>> eq.solve(model).save(path)
            >>> eq.load_result(path)["x"]
            2.0
            >>> folder.cleanup()
        """
        files.write_atomically(path, files.dumps(self))

    def load_into(self, pyomo_model: ConcreteModel) -> None:
        """Write the values and duals back into a Pyomo model.

        Args:
            pyomo_model: The model that `eq.from_pyomo` read, or a copy of it.

        Raises:
            ModelError: If the solved model did not come from Pyomo, or this one lacks some of its components.

        Examples:
            >>> import eqmodel as eq
            >>> import pyomo.environ as pyo
            >>> from pyomo.mpec import Complementarity, complements
            >>> market = pyo.ConcreteModel()
            >>> market.price = pyo.Var()
            >>> market.clears = Complementarity(expr=complements(market.price >= 0, 2 * market.price >= 8))
            >>> eq.solve(eq.from_pyomo(market)).load_into(market)
            >>> round(market.price.value, 6)
            4.0
        """
        origin = (self._source or self._live("load_into").problem).origin
        if origin is None:
            raise ModelError("load_into is for a model made by eq.from_pyomo, and this one was declared directly.")
        origin.load(self, pyomo_model)

    def __str__(self) -> str:
        return text.summary(self)

    def _repr_html_(self) -> str:
        return elements.summary(self)

    def __repr__(self) -> str:
        return f"<result of {self._layout.name!r}: {self.status} by {self.method}>"

    def __reduce__(self) -> tuple[Callable[[str], Result], tuple[str]]:
        # Compiled functions cannot be pickled, so a copy is what saving and loading would give.
        return _from_json, (files.dumps(self),)


def _from_json(content: str) -> Result:
    return Result(*files.loads(content))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. The model is not needed.

    The result answers by name, gives tables and plots of its values, and can be the `start` of a solve.
    Other expressions and sensitivities need the model: `eq.solve(model, start=loaded, parameters=loaded.parameters)`.

    Args:
        path: The JSON file.

    Returns:
        The result, with every number exactly as it was.

    Raises:
        FileError: If the file is damaged, is no result, or is of a newer format.
        OSError: If it cannot be read.

    Examples:
        >>> import tempfile
        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms = game.players("firm", ["Ada", "Bo"])
        >>> q = firms.variable("q", lower=0)
        >>> firms.maximize((9 - q.sum()) * q)
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = f"{folder.name}/duopoly.json"
        >>> eq.solve(game).save(path)
        >>> eq.load_result(path).table("firm.q").round(6).to_dict()
        {'Ada': 3.0, 'Bo': 3.0}
        >>> folder.cleanup()
    """
    return Result(*files.loads(Path(path).read_bytes(), os.fspath(path)))
