import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import draw

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run(script, out, *arguments):
    command = [sys.executable, "-B", EXAMPLES / script, "--out", out, *arguments]
    environment = {**os.environ, "MPLBACKEND": "agg"}
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


def result(script, out, name, *arguments):
    finished = run(script, out, *arguments)
    assert finished.returncode == 0, finished.stderr
    return pd.read_csv(out / name, index_col=0)


def test_questionnaire_recovers_the_traits(tmp_path):
    table = result("questionnaire.py", tmp_path, "loadings.csv")
    loadings = table.filter(regex=r"^F\d+$")
    assert table.filter(like="_se").stack().between(0.01, 0.06).all()
    main = loadings.abs().idxmax(axis=1).to_numpy().reshape(3, 6)
    assert loadings.shape == (18, 3) and sorted(main[:, 0]) == ["F1", "F2", "F3"]
    assert (main == main[:, :1]).all()
    confirmed = pd.read_csv(tmp_path / "confirmed.csv").filter(like="scale") != 0
    assert np.array_equal(confirmed, np.kron(np.eye(3), np.ones((6, 1))))
    assert pd.read_csv(tmp_path / "omega.csv").omega.between(0.8, 0.95).sum() == 4
    assert pd.read_csv(tmp_path / "scores.csv").dropna().shape == (800, 7)
    assert pd.read_csv(tmp_path / "bifactor.csv").shape == (18, 6) and len(list(tmp_path.glob("*.png"))) == 4


def test_risk_model_is_tested_on_later_days_and_takes_up_new_assets(tmp_path):
    risk = result("risk_model.py", tmp_path, "risk.csv")
    assert risk.volatility["factorfit, shrunk"] < risk.volatility[["Ledoit-Wolf", "equal weights"]].min()
    assert list(pd.read_csv(tmp_path / "returns.csv", index_col=0).index) == list(range(252, 756))
    weights = pd.read_csv(tmp_path / "weights.csv", index_col=0)
    assert np.allclose(weights.sum(), 1) and 180 < len(weights) < 200
    assert risk["realised over forecast"].between(0.8, 4).all() and "factorfit, sectors" in risk.index
    parts = pd.read_csv(tmp_path / "attribution.csv", index_col=0)["equal weights"]
    assert {"banks", "F6", "noise"} < set(parts.index)
    assert np.sqrt(252 * parts.sum()) == pytest.approx(risk.volatility["equal weights"], rel=0.2)


def test_wide_data_finds_the_programmes(tmp_path):
    loadings = result("wide_data.py", tmp_path, "loadings.csv").filter(like="F")
    rng = np.random.default_rng(0)
    rng.uniform(size=2000)  # The example draws the sizes of the loadings first, and then their genes.
    programmes = rng.permutation(5000)[:2000].reshape(500, 4).T
    leading = np.argsort(-loadings.to_numpy(), axis=0)[:500].T
    assert loadings.shape == (5000, 4)
    assert all(max(np.isin(genes, own).sum() for genes in leading) >= 480 for own in programmes)


def test_a_spreadsheets_file_is_read(tmp_path):
    table = pd.DataFrame(draw(200, 8, 2, gaps=0.05), index=[f"p{i}" for i in range(200)]).add_prefix("é")
    table.to_csv(tmp_path / "in.csv", sep=";", decimal=",", encoding="utf-16")
    filled = result("questionnaire.py", tmp_path, "filled.csv", tmp_path / "in.csv")
    pd.testing.assert_frame_equal(filled.where(table.notna()), table, check_names=False)


@pytest.mark.parametrize(("content", "words"), [("a,b\n1,2\n3,oops\n", "'oops'"), ("1,2\n3,4\n", "names")])
def test_a_faulty_file_is_explained(tmp_path, content, words):
    (tmp_path / "in.csv").write_text(content)
    finished = run("questionnaire.py", tmp_path, tmp_path / "in.csv")
    assert finished.returncode == 2 and words in finished.stderr
