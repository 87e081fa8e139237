"""The choice of k where plain BIC, plain noise or a plain mean of densities would mislead."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import draw, quietly
from numpy.testing import assert_allclose
from ordinal_data import CUTS, answers, factors_and_normals, two_forms
from pytest import approx
from scipy import sparse

import factorfit
from factorfit import polychoric, select_k
from factorfit._front.selection import noise

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "bench" / "choice_of_k.py"))
X = draw(400, 12, 2)


def rng(seed=0):
    return np.random.default_rng(seed)


def sparse_factors():
    random = rng()
    loadings = (random.random((1000, 4)) < 0.1) * random.normal(size=(1000, 4)) * 0.5
    return random.normal(size=(170, 4)) @ loadings.T + random.normal(size=(170, 1000))


def parallel(data, **options):
    return quietly(select_k, data, criterion="parallel", n_draws=30, **options)


@pytest.mark.parametrize(
    ("kind", "criterion"),
    [
        ("tall", "bic"),
        ("wide", "prior"),
        ("ordinal", "scaled_bic"),
        ("weighted", "scaled_bic"),
        ("gappy", "bic"),
    ],
)
def test_the_default_finds_a_clear_k(kind, criterion):
    right, used = zip(
        *SIMULATION["choices"](kind, 4, **({"shrink": 3} if kind == "wide" else {})), strict=True
    )
    assert all(right) and criterion in used


def test_wide_data():
    chosen = select_k(sparse_factors())
    assert chosen.k == 4 and chosen.model.objective == approx(factorfit.fit(sparse_factors(), 4).objective)
    assert chosen.plot(ax=Figure().subplots()).lines and "k = 4 by" in repr(
        pickle.loads(pickle.dumps(chosen))
    )
    assert select_k(sparse_factors(), [1, 3, 7]).k == 3


@pytest.mark.parametrize(
    ("make", "options", "words", "k"),
    [
        (sparse_factors, {}, "its penalty hides factors", 4),
        (lambda: polychoric(answers(300, CUTS[3], (5, 5))), {}, "polychoric", 2),
        (lambda: X, {"weights": rng().lognormal(size=400)}, "counts the weights as", 2),
        (lambda: draw(800, 12, 2, gaps=0.4), {"missing": "pairwise"}, "pairwise", 2),
    ],
)
def test_bic_warns_where_it_is_unsound_and_the_default_does_not(make, options, words, k):
    with pytest.warns(factorfit.FactorFitWarning) as caught:
        select_k(make(), criterion="bic", **options)
    assert any("is unsound here" in str(each.message) and words in str(each.message) for each in caught)
    chosen = select_k(make(), **options)
    assert chosen.k == k and chosen.model.missing == options.get("missing")


def test_rare_and_lopsided_binary_items():
    assert quietly(select_k, quietly(polychoric, answers(300, [1.0], (10, 10, 10)))).k == 3
    assert quietly(select_k, quietly(polychoric, rng().random((400, 12)) < 0.015)).k == 0


def test_a_table_of_counts_is_its_repeated_rows():
    rows = answers(3000, [0], (3, 3))
    cells, counts = np.unique(rows, axis=0, return_counts=True)
    chosen, expected = quietly(select_k, cells, weights=counts), quietly(select_k, rows)
    assert chosen.k == 2 and chosen.criterion == "bic"
    assert_allclose(chosen.table["bic"], expected.table["bic"])
    assert quietly(select_k, polychoric(cells, weights=counts)).k == 2


@pytest.mark.parametrize("weights", [rng().lognormal(size=800), np.rint(1200 * rng().lognormal(0, 0.5, 800))])
def test_weighted_items(weights):
    assert quietly(select_k, quietly(polychoric, answers(800, CUTS[4], (5, 5)), weights=weights)).k == 2
    assert parallel(quietly(polychoric, answers(800, CUTS[4], (10,), loading=0), weights=weights)).k == 0


def test_the_table_has_each_fits_indices():
    for data, fit in (
        (X, factorfit.fit),
        (draw(400, 12, 2, gaps=0.1), factorfit.fit),
        (polychoric(answers(400, CUTS[3], (6, 6))), factorfit.fit_cov),
    ):
        expected = fit(data, 1).statistics.to_dict()
        for criterion in ("auto", "parallel", "held_out")[: 3 if fit is factorfit.fit else 2]:
            row = quietly(select_k, data, 2, criterion=criterion, n_draws=5, n_folds=2).to_frame().loc[1]
            for name in ("bic", "chi_square", "df", "p_value", "rmsea", "tli", "cfi", "srmr"):
                assert row[name] == approx(expected[name], rel=1e-3), name


def test_parallel_analysis_is_not_fooled_by_gaps_in_blocks():
    one_factor = factors_and_normals(1500, (24,))[1]
    forms, late = one_factor.copy(), one_factor.copy()
    forms[:750, :8] = np.nan
    late[:1100, :8] = late[:600, 8:16] = np.nan
    disjoint = forms.copy()
    disjoint[750:, 16:] = np.nan
    assert [parallel(data).k for data in (forms, late, disjoint)] == [1, 1, 1]
    assert parallel(quietly(polychoric, two_forms())).k == 1
    assert parallel(late, missing="pairwise").k == 1


def test_the_noise_has_the_weights_and_the_gaps():
    values, weights = rng(1).normal(size=(300, 30)), rng(2).lognormal(size=300)
    gapped = np.where(rng(3).random(values.shape) < 0.2, np.nan, values)
    assert parallel(gapped, weights=np.ones(300)).to_frame().equals(parallel(gapped).to_frame())
    for data in (values, sparse.csr_array(values), gapped):
        assert parallel(data, weights=weights).k == 0
    assert parallel(gapped).k == parallel(values, weights=np.ceil(weights)).k == 0

    def largest(rows):
        covariance = np.cov(rows.T, aweights=weights)
        return np.linalg.eigvalsh(covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)))[-1]

    table = parallel(values, weights=weights, quantile=0.5).table
    assert table["eigenvalue"][0] == approx(largest(values))
    assert table["threshold"][0] == approx(
        np.median([largest(rng(s).normal(size=(300, 30))) for s in range(50)]), rel=0.05
    )


def test_large_noise_is_drawn_less_often_or_with_a_warning(monkeypatch):
    weights = rng().lognormal(size=400)
    expected = parallel(X, weights=weights).table["threshold"]
    monkeypatch.setattr(noise, "_WORK_OF_ALL", 1)
    chosen = parallel(X, weights=weights)
    assert chosen.n_draws == 10
    assert_allclose(chosen.table["threshold"], expected, rtol=0.1)
    monkeypatch.setattr(noise, "_WORK_OF_ONE", 1)
    with pytest.warns(factorfit.FactorFitWarning, match="too large to draw noise"):
        assert select_k(X, criterion="parallel", weights=weights).k == 2


def test_parallel_analysis_without_centring_with_gaps_and_a_constant():
    data = np.c_[factors_and_normals(400, (5, 5))[1], np.full(400, 3.0)]
    data[rng().random(data.shape) < 0.1] = np.nan
    assert parallel(data, center=False).k == 2


def test_nearly_blank_pixels_do_not_decide():
    digits = pytest.importorskip("sklearn.datasets").load_digits().data
    assert quietly(select_k, digits, [5, 10, 20, 30], criterion="held_out", n_starts=1).k == 30


@pytest.mark.parametrize("criterion", ["bic", "held_out"])
def test_rows_of_low_rank_give_a_choice(criterion):
    random = rng()
    rows = random.normal(size=(500, 3)) @ random.normal(size=(3, 20)) + random.normal(size=(500, 20))
    basis = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2][:14]
    assert quietly(select_k, rows @ basis.T @ basis, range(12, 17), criterion=criterion).k >= 14


@pytest.mark.parametrize("criterion", ["auto", "prior", "held_out", "parallel"])
def test_covariates_a_decay_and_named_factors_reach_every_criterion(criterion):
    groups = np.array(list("abc"))[np.arange(400) % 3]
    rows = factors_and_normals(400, (5, 5))[1]
    shifted = rows + 3 * (groups == "a")[:, None] * rng().normal(size=10)
    shifted[rng().random(rows.shape) < 0.05] = np.nan
    options = {"criterion": criterion, "n_draws": 20, "n_folds": 3}
    assert quietly(select_k, shifted, 3, covariates=pd.Series(groups), **options).k == 2
    assert quietly(select_k, rows, 3, halflife=80, **options).k == 2
    if criterion != "parallel":
        assert quietly(select_k, rows, 2, pattern=np.arange(10)[:, None] < 5, **options).k == 1


def test_with_the_prior_the_model_has_it():
    chosen = select_k(X, prior=True)
    assert (chosen.k, chosen.criterion, chosen.model.prior) == (2, "prior", True)


def test_the_prior_counts_as_far_as_the_candidates_go():
    r = rng()
    rows = r.normal(size=(600, 104)) @ r.normal(size=(104, 400)) + r.normal(size=(600, 400))
    assert select_k(rows, [100, 104, 108], prior=True).k == 104


def test_rows_with_one_label_are_held_out_together():
    frame, labels = pd.DataFrame(X), pd.Series(np.array(list("abc"))[np.arange(400) // 150])
    densities = pd.concat(
        [factorfit.fit(frame[labels != each], 2).logpdf(frame[labels == each]) for each in "abc"]
    )
    for folds in (labels, labels[::-1], labels.tolist(), labels.astype("category")):
        chosen = select_k(frame, [2], folds=folds)
        assert (chosen.criterion, chosen.n_folds) == ("held_out", 3)
        assert chosen.table["held_out"][0] == approx(densities.mean())


def test_folds_keep_repeated_rows_from_vouching_for_each_other():
    rows, subjects = draw(100, 12, 2).repeat(6, axis=0), np.arange(100).repeat(6)
    assert (
        quietly(select_k, rows, criterion="held_out").k > 2 == quietly(select_k, rows, folds=subjects % 5).k
    )


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"folds": 5}, TypeError, "n_folds"),
        ({"folds": [0, 1]}, ValueError, "400 rows"),
        ({"folds": np.zeros(400)}, ValueError, "only one label"),
        ({"folds": [None, *range(399)]}, ValueError, "no label for row 0"),
        ({"folds": np.arange(400) % 2, "criterion": "bic"}, ValueError, "only for"),
    ],
)
def test_bad_folds(options, error, words):
    with pytest.raises(error, match=words):
        select_k(X, **options)
