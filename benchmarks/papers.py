"""Reruns the experiments of the papers at their sizes and budgets, and draws the plots in docs/images."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from literature import PROBLEMS
from measure import HERE, main, report

import eqmodel as eq
from eqmodel import families
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance
from eqmodel._subsolvers.gap import Gap
from eqsolvers.gap.simplicial import sandwich

GATE = 1e-3
UNIT_CUBE = {"method": "lipschitz-direct", "diagonal": "unit-cube"}


def run(arguments, family, n, methods, **options):
    models = [family(n, seed) for seed in range(arguments.instances)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        return eq.compare(models, methods, pool, progress=False, **options)


def draw(arguments, name, comparisons):
    figure, axes = plt.subplots(
        len(comparisons), 2, figsize=(9, 2.7 * len(comparisons)), layout="constrained", squeeze=False
    )
    for (title, comparison), pair in zip(comparisons.items(), axes):
        comparison.plot(pair)
        for ax in pair:
            ax.set_title(f"{title}: {ax.get_title()}", fontsize=10)
    figure.savefig(f"{arguments.images}/{name}.png", dpi=80)


def shares(comparison):
    """For each method: the percentage that it passes, and on which it is strictly and weakly the cheapest."""
    costs = comparison.costs
    for column, method in enumerate(comparison.methods):
        own, others = costs[:, column], np.delete(costs, column, axis=1).min(axis=1)
        passes, wins, ties = (
            100 * share.mean() for share in (own < np.inf, own < others, (own == others) & (own < np.inf))
        )
        yield f"{method} passes {passes:.0f}%, is cheapest on {wins:.0f}% and ties on {ties:.0f}%"


def at_paper_tolerance(record):
    """The inexact paper stops at an exact gap of 1e-8, without asking any checker."""
    return record.exact_gap is not None and record.exact_gap <= 1e-8


def inexact(arguments):
    comparisons = {}
    for start in ("previous", "x"):
        for n in (5, 10, 20, 50) if start == "previous" else (5, 10, 20):
            methods = {
                "inexact": {},
                "exact 1e-8": {"method": "inexact", "accuracy": 1e-8, "slack": 0},
                "exact 1e-12": {"method": "inexact", "accuracy": 1e-12, "slack": 0},
            }
            comparison = run(
                arguments,
                families.quadratic_game,
                n,
                methods,
                inner_start=start,
                callback=at_paper_tolerance,
                cost="inner_evaluations",
            )
            ends = [[result.trace[-1] for result in row] for row in comparison.results]
            comparison.costs = np.array(
                [[end.inner_evaluations if at_paper_tolerance(end) else np.inf for end in row] for row in ends]
            )
            ratios = np.median(comparison.costs[:, 1:] / comparison.costs[:, :1], axis=0)
            saving = f"exact needs {ratios[0]:.2f} times the inner evaluations at 1e-8 and {ratios[1]:.2f} at 1e-12"
            iterations = np.median([row[0].iteration for row in ends])
            report(
                f"inexact, n = {n}, inner_start={start}",
                f"{saving}; {next(shares(comparison))}; {iterations:.0f} iterations",
            )
            if start == "previous":
                comparisons[f"n = {n}"] = comparison
    draw(arguments, "inexact", comparisons)


def direct(arguments):
    comparisons = {}
    for family in (families.affine_vi, families.trigonometric_vi, families.affine_ep, families.trigonometric_ep):
        methods = {"lipschitz-direct": {}, "unit-cube": UNIT_CUBE, "direct": {}}
        comparison = run(arguments, family, 5, methods, gate=GATE, best=None, max_evaluations=600)
        comparisons[family.__name__] = comparison
        # The paper compares two methods, so each form meets plain DIRECT alone, with their own best gap.
        for column, name in enumerate(comparison.methods[:2]):
            pair = at_gate([name, "direct"], [[row[column].trace, row[2].trace] for row in comparison.results])
            passed = pair.costs[np.isfinite(pair.costs).all(axis=1)]
            ratio = np.median(passed[:, 0] / passed[:, 1])
            report(f"{family.__name__}, {name}", f"{'; '.join(shares(pair))}; median ratio {ratio:.2f}")
    draw(arguments, "direct", comparisons)


def hard(arguments):
    comparison = run(
        arguments, families.hard_trigonometric_vi, 5, ["lipschitz-direct", "direct"], gate=GATE, max_evaluations=1000
    )
    passed = np.isfinite(comparison.costs[:, 0]).mean()
    report("hard_trigonometric_vi", "; ".join(shares(comparison)), ">= 90%", passed >= 0.9)
    methods = {"unit-cube": UNIT_CUBE, "direct": {}}
    guess = run(arguments, families.hard_trigonometric_vi, 5, methods, gate=GATE, max_evaluations=1000)
    report("the same, with the diagonal in the unit cube", "; ".join(shares(guess)))
    draw(arguments, "hard", {"hard family": comparison})


def at_gate(methods, traces):
    """A comparison by inequality (21), from one row of traces for each model."""
    costs = []
    for row in traces:
        best = min(record.gap for trace in row for record in trace)
        level = best + GATE * (row[0][0].gap - best)
        passes = [[getattr(r, "found_at", r.evaluations) for r in trace if r.gap <= level] for trace in row]
        costs.append([min(counts, default=np.inf) for counts in passes])
    return SimpleNamespace(costs=np.array(costs), methods=list(methods))


class Spent(Exception):
    pass


def restart_trace(model, budget, from_centre, every_vertex):
    """The gaps that `restart` meets, under other readings of the paper.

    Each round may begin at the centre again, and a vertex of the artificial layer may count as an evaluation.
    """
    gap, lower, upper = Gap(Instance(compile_model(model))), model.data["lower"], model.data["upper"]
    trace, spent = [], 0

    def spend():
        nonlocal spent
        if spent == budget:
            raise Spent
        spent += 1

    def image(x, barycentre=False):
        spend()
        value = gap.evaluate(np.clip(x, lower, upper))
        trace.append(SimpleNamespace(gap=value.gap, evaluations=spent, barycentre=barycentre))
        return value.y

    x = centre = (lower + upper) / 2
    with suppress(Spent):
        # After 40 halvings the grid is far finer than the gate can tell.
        for grid in 0.9 * 0.5 ** np.arange(40):
            x = sandwich(image, centre if from_centre else x, grid, spend if every_vertex else lambda: None)
            image(x, barycentre=True)
    return trace


def barycentres(traces):
    """The traces with the simplicial methods judged at the end of each round only."""
    return [[[record for record in trace if getattr(record, "barycentre", True)] for trace in row] for row in traces]


def other_restarts(comparison, n, budget):
    models = [families.trigonometric_ep(n, seed) for seed in range(len(comparison.results))]
    for name, *reading in (
        ("every vertex counted", False, True),
        ("each round from the centre", True, False),
        ("from the centre, every vertex counted", True, True),
    ):
        traces = [
            [row[0].trace, row[1].trace, restart_trace(model, budget, *reading)]
            for model, row in zip(models, comparison.results)
        ]
        report(f"the same, {name}", "; ".join(shares(at_gate(comparison.methods, traces))))
        report("and judging barycentres only", "; ".join(shares(at_gate(comparison.methods, barycentres(traces)))))


def simplicial(arguments):
    comparisons = {}
    for n, budget in ((5, 600), (10, 2400)):
        options = {"gate": GATE, "best": None, "max_evaluations": budget}
        methods = {"lipschitz-direct": {"global_evaluations": budget * 5 // 6}, "scarf": {}, "restart": {}}
        comparison = comparisons[f"n = {n}"] = run(arguments, families.trigonometric_ep, n, methods, **options)
        report(f"simplicial, n = {n}", "; ".join(shares(comparison)))
        traces = [[result.trace for result in row] for row in comparison.results]
        report("the same, judging barycentres only", "; ".join(shares(at_gate(methods, barycentres(traces)))))
        other_restarts(comparison, n, budget)
        early = methods | {"lipschitz-direct": {"global_evaluations": 2 * n + 1}}
        comparison = run(arguments, families.trigonometric_ep, n, early, **options)
        medians = ", ".join(f"{median:.0f}" for median in np.median(comparison.costs, axis=0))
        report("the same, with early local searches", f"{'; '.join(shares(comparison))}; median evaluations {medians}")
    draw(arguments, "simplicial", comparisons)


def published(arguments):
    """The descent methods through Ipopt, on published problems."""
    for method in ("descent", "penalty", "penalty-gap"):
        solved, unsolved, refused, wrong = [], [], [], []
        for problem in PROBLEMS:
            try:
                result = eq.solve(problem.build(), method, subsolver="ipopt", time_limit=40)
            except eq.ModelError:
                refused.append(problem.name)
                continue
            group = unsolved if not result.solved else solved if problem.accepts(result.x, 1e-3) else wrong
            group.append(problem.name)
        measured = f"{len(solved)} solved, {len(refused)} refused, {len(wrong)} wrong; unsolved: {', '.join(unsolved)}"
        report(f"{method} through Ipopt", measured, "none wrong", not wrong)


if __name__ == "__main__":
    warnings.simplefilter("ignore", eq.SolveWarning)
    main(
        __doc__,
        [inexact, direct, hard, simplicial, published],
        instances={"type": int, "default": 100},
        jobs={"type": int, "default": None, "help": "the number of processes"},
        images={"default": HERE.parent / "docs" / "images", "help": "the folder for the plots"},
    )
