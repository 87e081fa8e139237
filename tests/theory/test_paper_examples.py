"""Section 8: the numerical examples, and the command that redraws them."""

import numpy as np
import paper_formulas as paper
import pytest
from paper_formulas import close, kl, sigma

from factorfit.theory.__main__ import main
from factorfit.theory._examples import EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: f"{example.n}-{example.k}")
@pytest.mark.parametrize(("method", "step"), [("aml", paper.aml_step), ("em", paper.em_step)])
def test_the_curves_are_the_papers_errors(example, method, step):
    S, H, D = problem = example.problem(0)
    expected = []
    for _ in range(11):
        expected.append([kl(S, sigma(H, D)), np.linalg.norm(S - sigma(H, D))])
        H, D = step(S, H, D)
    close(problem.curve(method, [0, 3, 10]), np.array(expected)[[0, 3, 10]], 1e-8)


def test_the_command_draws_seven_figures_and_prints_two_tables(tmp_path, capsys, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr("factorfit.theory.__main__.EXAMPLES", [each._replace(steps=5) for each in EXAMPLES])
    main([str(tmp_path / "new"), "--seeds", "1"])
    figures = sorted((tmp_path / "new").iterdir())
    assert [path.name for path in figures] == [f"paper-{number}.png" for number in range(1, 8)]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in figures)
    assert capsys.readouterr().out.count("| 7 | (9, 4) |") == 2
