"""Reruns the experiments of the papers at their sizes and budgets, and draws the plots in docs/images."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import literature
import matplotlib.pyplot as plt
import numpy as np
from measure import HERE, main, report

import eqmodel as eq
from eqmodel import families

GATE = 1e-3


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
        comparison = run(
            arguments, family, 5, ["lipschitz-direct", "direct"], gate=GATE, best=None, max_evaluations=600
        )
        comparisons[family.__name__] = comparison
        report(family.__name__, "; ".join(shares(comparison)))
    draw(arguments, "direct", comparisons)


def hard(arguments):
    comparison = run(
        arguments, families.hard_trigonometric_vi, 5, ["lipschitz-direct", "direct"], gate=GATE, max_evaluations=1000
    )
    passed = np.isfinite(comparison.costs[:, 0]).mean()
    report("hard_trigonometric_vi", "; ".join(shares(comparison)), ">= 90%", passed >= 0.9)
    draw(arguments, "hard", {"hard family": comparison})


def at_gate(comparison, traces):
    """The comparison with its costs taken from parts of the traces."""
    costs = []
    for row in traces:
        best = min(record.gap for trace in row for record in trace)
        level = best + GATE * (row[0][0].gap - best)
        passes = [[getattr(r, "found_at", r.evaluations) for r in trace if r.gap <= level] for trace in row]
        costs.append([min(counts, default=np.inf) for counts in passes])
    return SimpleNamespace(costs=np.array(costs), methods=comparison.methods)


def simplicial(arguments):
    comparisons = {}
    for n, budget in ((5, 600), (10, 2400)):
        methods = {"lipschitz-direct": {"global_evaluations": budget * 5 // 6}, "scarf": {}, "restart": {}}
        comparisons[f"n = {n}"] = run(
            arguments, families.trigonometric_ep, n, methods, gate=GATE, best=None, max_evaluations=budget
        )
        report(f"simplicial, n = {n}", "; ".join(shares(comparisons[f"n = {n}"])))
        rounds = [
            [[r for r in result.trace if getattr(r, "barycentre", True)] for result in row]
            for row in comparisons[f"n = {n}"].results
        ]
        report("the same, judging barycentres only", "; ".join(shares(at_gate(comparisons[f"n = {n}"], rounds))))
        early = methods | {"lipschitz-direct": {"global_evaluations": 2 * n + 1}}
        comparison = run(arguments, families.trigonometric_ep, n, early, gate=GATE, best=None, max_evaluations=budget)
        medians = ", ".join(f"{median:.0f}" for median in np.median(comparison.costs, axis=0))
        report("the same, with early local searches", f"{'; '.join(shares(comparison))}; median evaluations {medians}")
    draw(arguments, "simplicial", comparisons)


def published(arguments):
    """The descent methods through Ipopt, on published problems."""
    if not arguments.problems:
        return report("published problems through Ipopt", "not run: give --problems")
    for method in ("descent", "penalty", "penalty-gap"):
        solved, unsolved, refused, wrong = [], [], [], []
        for problem in literature.read(arguments.problems):
            try:
                result = eq.solve(
                    literature.build(problem), method, start=problem["start"], subsolver="ipopt", time_limit=40
                )
            except eq.ModelError:
                refused.append(problem["name"])
                continue
            group = (
                unsolved if not result.solved else solved if literature.is_listed(problem, result.x, 1e-3) else wrong
            )
            group.append(problem["name"])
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
        problems={"help": "a JSON file of published problems, as literature.py reads"},
    )
