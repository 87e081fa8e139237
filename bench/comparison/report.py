"""The tables of docs/comparison.md."""

from collections import Counter

import numpy as np

from .floor import PRODUCTS
from .inputs import MANY_FACTORS
from .runner import ALL_SOLVERS, LONG_LIMIT, TYPICAL_K, Run
from .summary import SAME, Case, cases_of, geometric_mean, losses, ratios_to_the_quicker, speed_ratios
from .worker import EQUAL_ACCURACY

TITLES = {"large": "Large real data", "published": "Published matrices", "generated": "Generated input"}

SCIKIT_LEARN = ("scikit-learn", "scikit-learn, one thread")
FEW, MANY = range(MANY_FACTORS[0]), range(MANY_FACTORS[0], 1000)

# (group, factors, our solver, the other's name, its settings)
RATIOS = [
    ("large", FEW, "factorfit", "scikit-learn", SCIKIT_LEARN),
    ("large", FEW, "one descent", "scikit-learn", SCIKIT_LEARN),
    ("large", FEW, EQUAL_ACCURACY, "scikit-learn", SCIKIT_LEARN),
    ("large", MANY, "factorfit", "scikit-learn", SCIKIT_LEARN),
    ("large", MANY, "one descent", "scikit-learn", SCIKIT_LEARN),
    ("large", MANY, EQUAL_ACCURACY, "scikit-learn", SCIKIT_LEARN),
    ("large", FEW, "factorfit", "fad", ("fad",)),
    ("large", FEW, "factorfit", "one thread", ("one thread",)),
    ("large", MANY, "factorfit", "one thread", ("one thread",)),
    ("published", FEW, "factorfit", "factanal", ("factanal",)),
    ("published", FEW, "one descent", "factanal", ("factanal",)),
]

INTRODUCTION = """# factorfit beside its peers

`python bench/compare.py` writes this page, from [public data](data.md). {setting}

Each solver runs in its own process, with its default options, on the same standardised input. A time is the
least of up to 50 runs and includes input checks. Memory, where shown, is how far the first run raised the
resident size.
One numpy scorer gives every objective, and a gap is its distance from the best that any solver or earlier
search found. R's solvers hold each uniqueness above 0.005, which costs them where the optimum is lower.
No time includes a rotation or scores, which R's solvers would compute by default.

A run may take {limit:g} s, or {long:g} s on large real data. There, the peers are scikit-learn and, at
k = {typical}, fad. A data set with more than 3k rows is also fitted with k = 50 and 100, where the best known
is only the lowest that any release has reached.
"one descent" is factorfit with `n_starts=1`. "equal accuracy" is the same with the least `max_iter` that
reaches scikit-learn's objective, or the default fit where one descent does not. The ratios to scikit-learn
take, for each case, whichever thread count is quicker for it.
A fit's floor is one read of the data and {products} products with k columns, at the rate of a large float32
product in numpy. Every peer has an optimised BLAS, which the script checks. factorfit's solver uses none.
factor_analyzer is left out, as 0.5.1 fails on current scikit-learn.

![Accuracy against time](figures/accuracy.png)

![Growth with variables, factors, rows and threads](figures/growth.png)

scikit-learn has its quicker thread count, but for the panel of threads.
A point is absent where it ran out of time.
"""


def page(runs: list[Run], setting: str, limit: float) -> str:
    parts = [
        INTRODUCTION.format(
            setting=setting, limit=limit, typical=TYPICAL_K, long=limit * LONG_LIMIT, products=PRODUCTS
        )
    ]
    parts += ["## Speed\n", _ratios(runs), _floors(cases_of(runs, "large"))]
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


def _ratios(runs: list[Run]) -> str:
    rows = []
    for group, factors, ours, other, settings in RATIOS:
        cases = [case for case in cases_of(runs, group) if case.k in factors]
        if ratios := ratios_to_the_quicker(cases, ours, settings):
            worst = min(ratios, key=ratios.__getitem__)
            ks = sorted({case.k for case in cases if case.label in ratios})
            rows.append([
                f"{TITLES[group]}, k = {ks[0]}" + (f" to {ks[-1]}" if len(ks) > 1 else ""),
                f"{ours} against {other}",
                f"{_figure(geometric_mean(list(ratios.values())))}×",
                f"{sum(ratio < 1 for ratio in ratios.values())} of {len(ratios)}",
                f"{_figure(ratios[worst])}× ({worst})",
            ])  # fmt: skip
    return table(["Cases", "Solvers", "Speed (geometric mean)", "Slower on", "Worst case"], rows)


def _floors(cases: list[Case]) -> str:
    figures = [
        f"{_figure(geometric_mean(ratios))} times its floor with {name} factors"
        for name, factors in (("few", FEW), ("many", MANY))
        if (ratios := [case.over_floor for case in cases if case.k in factors and case.finished("factorfit")])
    ]
    return f"On large real data, a default fit takes {', and '.join(figures)}.\n" if figures else ""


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
    # Memory is not measured everywhere.
    shown = [place for place in range(len(header)) if any(row[place] != "-" for row in rows)]
    return table([header[place] for place in shown], [[row[place] for place in shown] for row in rows])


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
    solvers = [
        solver
        for solver in ("factorfit", EQUAL_ACCURACY, *SCIKIT_LEARN, "fad")
        if any(solver in case.runs for case in cases)
    ]

    def cells(case: Case, solver: str) -> list[str]:
        if not case.finished(solver):
            return [case.runs[solver].status if solver in case.runs else "-", "-"]
        return [_figure(1000 * case.runs[solver].seconds), f"{case.gap(solver):.0e}"]

    header = [
        "Case",
        "Best objective",
        "Time over floor",
        *(title for solver in solvers for title in (f"{solver}, ms", "gap")),
    ]
    return table(
        header,
        [
            [
                case.label,
                f"{case.best:.4f}".replace("inf", "-"),
                _figure(case.over_floor),
                *(cell for solver in solvers for cell in cells(case, solver)),
            ]
            for case in cases
        ],
    )
