"""The two pictures of docs/comparison.md."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .growth import MIDDLE, SOLVERS, Point
from .report import SCIKIT_LEARN, TITLES
from .runner import Run
from .summary import cases_of

STYLES = {
    "scikit-learn": ("tab:orange", "s"),
    "fad": ("tab:green", "^"),
    "factanal": ("tab:red", "v"),
    "psych": ("tab:pink", "<"),
    "statsmodels": ("tab:brown", "D"),
    "reference": ("tab:gray", "x"),
    "aml": ("tab:cyan", "+"),
    "em": ("tab:olive", "1"),
    "factorfit": ("tab:blue", "o"),
}
LEAST_GAP = 1e-6


def draw_accuracy(runs: list[Run], path: Path) -> None:
    groups = [group for group in TITLES if cases_of(runs, group)]
    figure = Figure(figsize=(4.2 * len(groups) + 1.5, 4.2), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, group in zip(panels, groups, strict=True):
        for solver, (colour, marker) in STYLES.items():
            if not any(run.solver == solver for run in runs):
                continue
            # scikit-learn is shown with its quicker thread count.
            settings = SCIKIT_LEARN if solver in SCIKIT_LEARN else (solver,)
            done = [
                (min(case.runs[name].seconds for name in settings if case.finished(name)), case.gap(solver))
                for case in cases_of(runs, group)
                if case.finished(solver)
            ]
            seconds, gaps = [time for time, _ in done], [max(gap, LEAST_GAP) for _, gap in done]
            axes.scatter(seconds, gaps, s=22, c=colour, marker=marker, alpha=0.7, label=solver)
        axes.set(xscale="log", yscale="log", xlabel="seconds", title=TITLES[group])
    panels[0].set_ylabel(f"gap to the best objective (at least {LEAST_GAP:g})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)


def draw_growth(points: list[Point], path: Path) -> None:
    names = list(dict.fromkeys(point.axis for point in points))
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        for solver in SOLVERS:
            values, seconds = zip(
                *((p.value, p.seconds) for p in points if (p.axis, p.solver) == (name, solver)), strict=True
            )
            axes.loglog(values, seconds, color=STYLES[solver][0], marker=STYLES[solver][1], label=solver)
        axes.set_xticks(values, map(str, values))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel(name)
    panels[0].set_ylabel("seconds")
    panels[0].legend()
    figure.suptitle(
        "Planted data, varying one of " + ", ".join(f"{value} {name}" for name, value in MIDDLE.items())
    )
    figure.savefig(path, dpi=90)
