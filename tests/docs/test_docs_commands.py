"""Runs each line of the manual's shell blocks, unless .ci/run does. A line of no known kind fails.

Those that take minutes run in miniature: on little data, and without repetitions.
"""

import importlib
import os
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from manual import PAGES, ROOT, blocks
from support import planted_data

COMMANDS = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines() if line]

SHORTER_FLAGS = {
    "compare": ["--only=harman|^generated$", "--solvers=factorfit", "--output=.", "--record=runs.json"],
    "golden": ["--only=^generated$"],
    "optima": ["--factors", "4"],
    "rotation": ["--n=60", "--k=3", "--repeats=1"],
}
SHORTER_PARTS = {
    # The sweep of sizes starts 32 processes.
    "compare": {"compare.measure_growth": lambda *_: [], "comparison.figures.draw_growth": lambda *_: None},
    "factors": {"factors.FACTORS": (1, 2, 3)},
    "threads": {"threads.ROUNDS": 1},
    "warm_starts": {"warm_starts.WINDOWS": 1, "warm_starts.PATH": [1, 2]},
}


def python(*arguments):
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    ended = subprocess.run(
        [sys.executable, "-B", *arguments], env=environment, capture_output=True, encoding="utf-8"
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def assert_ci_runs(line):
    script = (ROOT / ".ci" / "run").read_text()
    assert all(command.strip() in script for command in line.partition(" #")[0].split(" && "))


def run_back_test(returns, *flags):
    rows = 70 if "--window" in flags else 300
    np.savez(returns, X=0.01 * planted_data(rows, 80, 6))
    os.mkdir("side")
    np.savez(f"side/{returns}", sector=np.repeat(["banks", "energy"], 40))
    assert "Annual risk" in python(ROOT / "examples" / "risk_model.py", returns, *flags, "--out=.")


def run_paper_examples(arguments, monkeypatch):
    from factorfit.theory import __main__ as command

    monkeypatch.setattr(command, "EXAMPLES", [command.EXAMPLES[0]._replace(steps=5)])
    command.main([*arguments, "--seeds=1"])
    assert os.listdir(arguments[0]) == ["paper-1.png"]


def run_one_timed_test():
    pytest.importorskip("pytest_benchmark")
    chosen = "aml_step and 24-4"
    assert "1 passed" in python("-m", "pytest", ROOT / "bench", "-k", chosen, "-p", "no:cacheprovider")


def run_benchmark(name, arguments, monkeypatch, capsys):
    if sys.platform != "linux" or name == "rotation" and not shutil.which("Rscript"):
        pytest.skip("the benchmarks need Linux, and that of rotation needs R")
    monkeypatch.syspath_prepend(ROOT / "bench")
    monkeypatch.setattr("comparison.public.FOLDER", ROOT / "no such folder")
    planted = importlib.import_module("comparison.inputs").planted_data
    script = importlib.import_module(name)
    for module in list(sys.modules.values()):
        if getattr(module, "__dict__", {}).get("planted_data") is planted:
            monkeypatch.setattr(module, "planted_data", lambda rows, n, k: planted(min(rows, 1500), 130, k))
    for part, value in SHORTER_PARTS.get(name, {}).items():
        monkeypatch.setattr(part, value)
    monkeypatch.setattr(sys, "argv", [name, *arguments, *SHORTER_FLAGS.get(name, [])])
    script.main()
    assert any(character.isdigit() for character in capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.partition(" #")[0].strip()[:60])
def test_command(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    match shlex.split(line, comments=True):
        case ["pip", "install", *_]:
            assert_ci_runs(line)
        case ["python", "examples/risk_model.py", *arguments]:
            run_back_test(*arguments)
        case ["python", "-m", "factorfit.theory", *arguments]:
            run_paper_examples(arguments, monkeypatch)
        case ["python", "-m", "pytest", "bench"]:
            run_one_timed_test()
        case ["python", script, *arguments] if script.startswith("bench/"):
            run_benchmark(script.removeprefix("bench/").removesuffix(".py"), arguments, monkeypatch, capsys)
        case _:
            pytest.fail("Nothing runs this line of the manual. Add a case for it here.")
