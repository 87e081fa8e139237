"""Runs factorfit beside every peer that is installed, and writes docs/comparison.md with its figures."""

import argparse
import json
import platform
import re
from dataclasses import asdict
from functools import partial
from importlib import metadata
from pathlib import Path

from comparison import blas, figures, gaps, held_out, imputation, inputs, public, report
from comparison.growth import Point, measure_growth
from comparison.runner import ALL_SOLVERS, R_SOLVERS, Run, run_input, worker_environment

from factorfit._ground import _core

PARTS = ("speed", "gaps", "held-out", "imputation")
ROOT = Path(__file__).resolve().parents[1]


def describe_setting(threads: int, solvers: list[str]) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    installed = {package.name: package.version for package in metadata.distributions()}
    versions = [
        f"{name} {installed[name]}" for name in ("numpy", "scikit-learn", "statsmodels") if name in installed
    ]
    processor = models[0] if models else platform.machine()
    machine = f"{threads} threads on {processor} ({_core.kernel_path()} kernels)"
    sides = ["Python", "R"] if set(solvers) & set(R_SOLVERS) else ["Python"]
    libraries = [f"{side}'s BLAS was {blas.of_side(side, worker_environment(threads))}." for side in sides]
    return " ".join([f"This run had {machine}, with {', '.join(versions)}.", *libraries])


def measure(options: argparse.Namespace) -> None:
    """Writes the record after each input, so that a long run which breaks off is not lost."""
    real = list(inputs.real_inputs()) or inputs.shipped_inputs()
    solvers = list(dict.fromkeys(["factorfit", *options.solvers]))
    runs: list[dict] = []
    growth = [asdict(point) for point in measure_growth(options.threads, options.limit)]
    setting = describe_setting(options.threads, solvers)
    record = {"setting": setting, "limit": options.limit, "runs": runs, "growth": growth}
    for given in [*real, *inputs.generated_inputs()]:
        if re.search(options.only, given.name):
            for run in run_input(given, solvers, options.threads, options.limit):
                print(
                    f"{run.name}, k = {run.k}, {run.solver}:",
                    f"{run.status}, {run.seconds:.3g} s, {run.objective:.6f}",
                    flush=True,
                )
                runs.append(asdict(run))
        options.record.write_text(json.dumps(record))


def speed_part(options: argparse.Namespace) -> str:
    if not options.redraw:
        measure(options)
    record = json.loads(options.record.read_text())
    runs = [Run(**run) for run in record["runs"]]
    pictures = options.output / "figures"
    pictures.mkdir(exist_ok=True)
    figures.draw_accuracy(runs, pictures / "accuracy.png")
    figures.draw_growth([Point(**point) for point in record["growth"]], pictures / "growth.png")
    return report.page(runs, record["setting"], record["limit"])


def gaps_part(options: argparse.Namespace) -> str | None:
    record = options.record.with_suffix(".gaps.json")
    if not options.redraw:
        record.write_text(json.dumps([asdict(case) for case in gaps.cases(options.threads)]))
    rows = json.loads(record.read_text()) if record.exists() else []
    return gaps.section([gaps.Case(**row) for row in rows], options.threads) if rows else None


def held_out_part(options: argparse.Namespace) -> str | None:
    record = options.record.with_suffix(".held-out.json")
    if not options.redraw:
        rows = []
        loaders = {name: partial(public.as_published, name) for name in public.names("data")}
        for name, load in (loaders or {"generated": partial(inputs.planted_data, 90, 2000, 10)}).items():
            for row in held_out.predictions(name, load()) if re.search(options.only, name) else ():
                print(row, flush=True)
                rows.append(asdict(row))
        record.write_text(json.dumps(rows))
    rows = json.loads(record.read_text()) if record.exists() else []
    return held_out.section([held_out.Prediction(**row) for row in rows]) if rows else None


def imputation_part(options: argparse.Namespace) -> str | None:
    record = options.record.with_suffix(".imputation.json")
    if not options.redraw:
        rows = []
        for place, name in enumerate(public.names("data")):
            if re.search(options.only, name):
                share = imputation.SHARES[place % len(imputation.SHARES)]
                rows.append(asdict(imputation.filling(name, public.as_published(name), share)))
                print(rows[-1], flush=True)
        record.write_text(json.dumps(rows))
    rows = json.loads(record.read_text()) if record.exists() else []
    return imputation.section([imputation.Filling(**row) for row in rows]) if rows else None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="where the page and figures go")
    parser.add_argument(
        "--record", type=Path, default=ROOT / "build" / "comparison.json", help="every run, as JSON"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="the rest of the page stays")
    parser.add_argument("--redraw", action="store_true", help="use the record, and run nothing")
    parser.add_argument(
        "--solvers", nargs="+", choices=ALL_SOLVERS, default=ALL_SOLVERS, help="factorfit always runs"
    )
    parser.add_argument("--only", default="", help="a regular expression for the names of the inputs")
    parser.add_argument("--threads", type=int, default=_core.default_threads(), help="for every solver")
    parser.add_argument("--limit", type=float, default=2, help="seconds for one run")
    options = parser.parse_args()
    if not public.names("data"):
        print(public.ABSENT)

    path = options.output / "comparison.md"
    speed, heading, rest = (path.read_text("utf-8") if path.exists() else "").partition(imputation.HEADING)
    filling = heading + rest
    speed, heading, rest = speed.partition(held_out.HEADING)
    prediction = heading + rest
    speed, heading, rest = speed.partition(gaps.HEADING)
    with_gaps = heading + rest
    options.record.parent.mkdir(parents=True, exist_ok=True)
    options.output.mkdir(parents=True, exist_ok=True)
    if "speed" in options.parts:
        speed = speed_part(options)
    if "gaps" in options.parts:
        with_gaps = gaps_part(options) or with_gaps
    if "held-out" in options.parts:
        prediction = held_out_part(options) or prediction
    if "imputation" in options.parts:
        filling = imputation_part(options) or filling
    path.write_text(
        "\n\n".join(part.strip() for part in (speed, with_gaps, prediction, filling) if part) + "\n", "utf-8"
    )


if __name__ == "__main__":
    main()
