"""The single facts of a result: the verdict, the work done, and what a leader reached."""

from eqmodel._checker.verdict import Status
from eqmodel._results.outcome import Outcome


class Facts:
    """The members of `Result` that are read straight from the outcome."""

    _outcome: Outcome

    @property
    def status(self) -> Status:
        """How the solve ended. A `Status` compares equal to its string.

        It is one of "solved", "not_equilibrium", "infeasible", "stalled", "limit", "evaluation_error" and
        "interrupted". Only "solved" says that the point is an equilibrium.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).status == "solved"
            True
        """
        return self._outcome.status

    @property
    def solved(self) -> bool:
        """Whether the checker found the point to be an equilibrium.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).solved
            True
        """
        return self.status == Status.SOLVED

    @property
    def message(self) -> str:
        """The verdict in words, and for an unsolved result what to try next.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).message.startswith("Equilibrium to a relative error of")
            True
        """
        return self._outcome.message

    @property
    def guarantee(self) -> str | None:
        """How sure it is that nobody has a better reply.

        It is "global" by proof, "local" if a search found none, and None if the result is not solved.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).guarantee
            'global'
        """
        return self._outcome.guarantee

    @property
    def isolated(self) -> bool | None:
        """Whether no other equilibrium lies arbitrarily near. None if that is not known.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).isolated
            True
        """
        return self._outcome.isolated

    @property
    def residual(self) -> float:
        """The relative distance to an exact solution, or without one the worst condition's relative error.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).residual < 1e-8
            True
        """
        return self._outcome.residual

    @property
    def violation(self) -> float:
        """The most by which a bound or constraint is broken, in its own units.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).violation
            0.0
        """
        return self._outcome.violation

    @property
    def method(self) -> str:
        """The method that was asked for. The trace names the stages that "auto" went through.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model, "newton").method
            'newton'
        """
        return self._outcome.method

    @property
    def subsolvers(self) -> list[str] | None:
        """For a gap method such as "descent" or "penalty", what solved its subproblems. Otherwise None.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model, "descent", subsolver="ipopt").subsolvers
            ['Ipopt']
        """
        return self._outcome.subsolvers

    @property
    def iterations(self) -> int:
        """The number of iterations, over all stages.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model, max_iterations=50).iterations <= 50
            True
        """
        return self._outcome.iterations

    @property
    def evaluations(self) -> int:
        """How often the gap function was evaluated, or for a KKT method the conditions.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model, "descent").evaluations > 0
            True
        """
        return self._outcome.evaluations

    @property
    def seconds(self) -> float:
        """The time that the call took, with compiling and checking.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x = model.variable("x", upper=2)
            >>> model.minimize((x - 3) ** 2)
            >>> eq.solve(model).seconds > 0
            True
        """
        return self._outcome.seconds

    @property
    def objective(self) -> float | None:
        """What the one leader, `optimize` or `calibrate` reached. Otherwise None: see `payoffs`.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> a, b = first.variable("q", lower=0, upper=8), second.variable("q", lower=0)
            >>> first.maximize((8 - a - b) * a)
            >>> second.maximize((8 - a - b) * b)
            >>> round(eq.solve(game).objective, 6)
            8.0
        """
        return self._outcome.objective

    @property
    def bound(self) -> float | None:
        """A proved bound on `objective`, which no choice can beat. None without a proof.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> a, b = first.variable("q", lower=0, upper=8), second.variable("q", lower=0)
            >>> first.maximize((8 - a - b) * a)
            >>> second.maximize((8 - a - b) * b)
            >>> round(eq.solve(game).bound, 3)
            8.0
        """
        return self._outcome.bound

    @property
    def optimistic(self) -> bool | None:
        """Whether the followers were found to have another equilibrium, which is worse for a leader.

        The leader's objective then rests on their picking the one that it prefers. None if nobody leads.

        Examples:
            >>> import eqmodel as eq
            >>> game = eq.Game("stackelberg")
            >>> first, second = game.leader("first"), game.player("second")
            >>> a, b = first.variable("q", lower=0, upper=8), second.variable("q", lower=0)
            >>> first.maximize((8 - a - b) * a)
            >>> second.maximize((8 - a - b) * b)
            >>> eq.solve(game).optimistic
            False
        """
        return self._outcome.optimistic

    @property
    def unidentified(self) -> list[str] | None:
        """After `calibrate`, the entries of parameters that the data leave open. Otherwise None.

        Examples:
            >>> import eqmodel as eq
            >>> model = eq.Minimization()
            >>> x, target = model.variable("x"), model.parameter("target", 3.0)
            >>> model.minimize((x - 2 * target) ** 2)
            >>> eq.calibrate(model, {"target": (0, 9)}, {"x": 8.0}).unidentified
            []
        """
        return self._outcome.unidentified
