"""The tables of docs/comparison.md."""

from collections import Counter

import numpy as np

from .runner import ALL_SOLVERS, LONG_LIMIT, TYPICAL_K, Run
from .summary import SAME, Case, cases_of, geometric_mean, losses, speed_ratios

TITLES = {"large": "Large real data", "published": "Published matrices", "generated": "Generated input"}

# (group, our solver, the other, the least geometric mean, the least ratio on any case)
TARGETS = [
    ("large", "factorfit", "scikit-learn", 10, 3),
    ("large", "factorfit", "scikit-learn, one thread", 0, 0),
    ("large", "factorfit", "fad", 40, 0),
    ("published", "one descent", "factanal", 30, 0),
    ("published", "factorfit", "factanal", 3, 0),
    ("large", "factorfit", "one thread", 1.7, 0),
]

INTRODUCTION = """# factorfit beside its peers

`python bench/compare.py` writes this page, from [public data](data.md). {setting}

Each solver runs in its own process, with its default options, on the same standardised input. A time is the
least of up to 50 runs and includes input checks. Memory is how far the first run raised the resident size.
One numpy scorer gives every objective, and a gap is its distance from the best that any solver or earlier
search found. R's solvers hold each uniqueness above 0.005, which costs them where the optimum is lower.

A run may take {limit:g} s. On large input, the solvers that no target names get only k = {typical};
on large real data the others get {long:g} s. "one descent" is factorfit with `n_starts=1`, and "one thread"
is factorfit on one. "aml" and "em" are its plain methods, and "reference" is Algorithm 1 in numpy.
scikit-learn also runs on one thread, which can be faster.
factor_analyzer is left out, as 0.5.1 fails on current scikit-learn.

![Accuracy against time](figures/accuracy.png)

![Growth with variables, factors, rows and threads](figures/growth.png)

A point is absent where the solver ran out of time.
"""


def page(runs: list[Run], setting: str, limit: float) -> str:
    parts = [INTRODUCTION.format(setting=setting, limit=limit, typical=TYPICAL_K, long=limit * LONG_LIMIT)]
    parts += ["## Targets\n", _targets(runs)]
    for group, title in TITLES.items():
        if cases := cases_of(runs, group):
            parts += [f"## {title}\n", _overview(cases, SAME[group]), _lost(cases)]
            if group != "published":
                parts.append(_each_case(cases))
    return "\n".join(parts)


def table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def _figure(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _targets(runs: list[Run]) -> str:
    rows = []
    for group, ours, other, least_mean, least_each in TARGETS:
        ratios = speed_ratios(cases_of(runs, group), ours, other)
        row = [
            TITLES[group],
            f"{ours} against {other}",
            f"{least_mean}×" + (f", and {least_each}× on each" if least_each else ""),
        ]
        if not least_mean:
            row[2] = "none"
        if not ratios:
            rows.append([*row, "-", "-", "not run"])
            continue
        mean, worst = geometric_mean(list(ratios.values())), min(ratios, key=ratios.__getitem__)
        verdict = "met" if mean >= least_mean and ratios[worst] >= least_each else "**missed**"
        rows.append(
            [
                *row,
                f"{_figure(mean)}×",
                f"{_figure(ratios[worst])}× ({worst})",
                verdict if least_mean else "-",
            ]
        )
    return table(["Cases", "Solvers", "Target", "Geometric mean", "Worst case", "Verdict"], rows)


def _overview(cases: list[Case], same: float) -> str:
    rows = []
    for solver in ALL_SOLVERS:
        tried = [case.runs[solver] for case in cases if solver in case.runs]
        if not tried:
            continue
        done = [case for case in cases if case.finished(solver)]
        unfinished = Counter(run.status for run in tried if run.status != "ok")
        reasons = "".join(f", {count} {status}" for status, count in unfinished.items())
        gaps = [case.gap(solver) for case in done]
        rows.append([
            solver,
            f"{len(done)} of {len(tried)}{reasons}",
            _figure(geometric_mean([1000 * case.runs[solver].seconds for case in done])),
            _figure(geometric_mean(list(speed_ratios(cases, "factorfit", solver).values()))),
            _figure(max((case.runs[solver].extra_bytes / 1e6 for case in done), default=np.nan)),
            str(sum(gap < same for gap in gaps)) if done else "-",
            f"{max(gaps):.1e}" if done else "-",
        ])  # fmt: skip
    header = [
        "Solver",
        "Finished",
        "ms (geometric mean)",
        "Times factorfit's",
        "Most MB",
        f"Gap under {same:.0e}",
        "Worst gap",
    ]
    return table(header, rows)


def _lost(cases: list[Case]) -> str:
    lines = []
    for peer in ("scikit-learn", "scikit-learn, one thread", "statsmodels", "fad", "factanal", "psych"):
        lines += [
            f"- `{peer}` is lower by {amount:.1e} on {label}."
            for label, amount in losses(cases, peer).items()
        ]
        faster = {
            label: ratio for label, ratio in speed_ratios(cases, "factorfit", peer).items() if ratio < 1
        }
        if faster:
            worst = min(faster, key=faster.__getitem__)
            lines.append(
                f"- `{peer}` is faster on {len(faster)}, by at most {1 / faster[worst]:.2f}× ({worst})."
            )
    return (
        "Cases that factorfit loses:\n\n" + "\n".join(lines) + "\n"
        if lines
        else "No peer is faster, or finds a lower objective, on any case.\n"
    )


def _each_case(cases: list[Case]) -> str:
    solvers = ["factorfit", "scikit-learn", "fad"]

    def cells(case: Case, solver: str) -> list[str]:
        if not case.finished(solver):
            return [case.runs[solver].status if solver in case.runs else "-", "-"]
        return [_figure(1000 * case.runs[solver].seconds), f"{case.gap(solver):.0e}"]

    header = ["Case", "Best objective", *(title for solver in solvers for title in (f"{solver}, ms", "gap"))]
    return table(
        header,
        [
            [
                case.label,
                f"{case.best:.4f}".replace("inf", "-"),
                *(cell for solver in solvers for cell in cells(case, solver)),
            ]
            for case in cases
        ],
    )
