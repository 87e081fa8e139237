import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import blocks, correlation_of, draw, exact_model, holzinger_swineford, quietly
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse

import factorfit
from factorfit import bootstrap
from factorfit._front.resampling import draws

X = pd.DataFrame(draw(400, 9, 3), columns=list("abcdefghi"))


@pytest.fixture(scope="module")
def errors():
    return bootstrap(factorfit.fit(X, 3).rotate("oblimin"), X, n_resamples=99)


def first_resample(rows, seed=0):
    rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    return rng.choice(rows, rows)


def assert_same_but_for_order_and_sign(found, expected, atol=1e-3):
    products = np.linalg.lstsq(expected, found, rcond=None)[0]
    assert_allclose(found, expected @ np.round(products), atol=atol)


def test_resampled_rows_agree_with_lavaans_sandwich(public):
    # standardizedSolution(efa(na.omit(bfi), nfactors=5, rotation="oblimin", se="robust.huber.white")),
    # for A1, C1, E1, N1 and O1; and the factor correlations above the diagonal
    loadings = [
        [0.0236, 0.0393, 0.0277, 0.0278, 0.029],
        [0.0201, 0.0235, 0.0278, 0.0262, 0.0276],
        [0.0204, 0.0334, 0.0224, 0.0305, 0.027],
        [0.012, 0.0136, 0.0113, 0.0119, 0.012],
        [0.0212, 0.0269, 0.0225, 0.0314, 0.0261],
    ]
    phi = [0.0247, 0.0232, 0.0208, 0.0252, 0.0274, 0.0221, 0.0292, 0.0239, 0.0246, 0.0211]
    bfi = pd.read_csv(public("surveys/bfi.csv")).dropna()
    result = bootstrap(factorfit.fit(bfi, 5).rotate("oblimin"), bfi, n_resamples=1000)
    assert_allclose(result.loadings_se[::5], loadings, rtol=0.15)
    assert_allclose(result.uniquenesses_se[::5], [0.0279, 0.0262, 0.023, 0.018, 0.0241], rtol=0.15)
    assert_allclose(result.phi_se[np.triu_indices(5, 1)], phi, rtol=0.15)


def test_draws_from_the_model_agree_with_lavaans_normal_theory(public):
    # standardizedSolution(efa(HolzingerSwineford1939[7:15], nfactors=3, rotation="oblimin"))
    textual = [0.0532, 0.0603, 0.0333, 0.0277, 0.0255, 0.0296, 0.0363, 0.0351, 0.0472]
    visual = [0.0641, 0.068, 0.0588, 0.036, 0.0288, 0.0396, 0.0386, 0.0716, 0.0767]
    speed = [0.0533, 0.0551, 0.0471, 0.0323, 0.0289, 0.0345, 0.062, 0.0709, 0.0681]
    result = bootstrap(factorfit.fit(holzinger_swineford(public), 3).rotate("oblimin"), n_resamples=500)
    gaps = np.abs(result.loadings_se.T / [textual, visual, speed] - 1)
    assert np.median(gaps) < 0.08 and (gaps < 0.15).mean() > 0.8


@pytest.mark.parametrize("source", ["rows", "model"])
def test_intervals_cover_the_truth(source):
    pattern, phi = blocks([4, 4], [0.75, 0.6]), np.array([[1, 0.3], [0.3, 1]])
    truth, rng, hits = (pattern, 1 - (pattern**2).sum(axis=1), phi), np.random.default_rng(0), []
    for seed in range(40):
        data = rng.multivariate_normal(np.zeros(8), correlation_of(pattern, phi), 400)
        model = factorfit.fit(data, 2).rotate("oblimin", n_starts=1)
        result = bootstrap(model, data if source == "rows" else None, n_resamples=79, seed=seed, n_threads=1)
        inside = [
            (low <= true) & (true <= high) for (low, high), true in zip(result.interval(), truth, strict=True)
        ]
        hits += [*inside[0].ravel(), *inside[1], inside[2][0, 1]]
    assert 0.92 <= np.mean(hits) <= 0.98


@pytest.mark.parametrize(
    ("options", "rotation"),
    [
        ({}, None),
        ({"min_uniqueness": 0.45}, {"method": "varimax"}),
        ({"zero_uniqueness": ["c"]}, {"method": "promax", "power": 3}),
        ({"shrinkage": 0.3}, {"method": "equamax"}),
        ({"center": False}, None),
        ({"missing": "fiml"}, {"method": "oblimin", "gamma": -0.5, "normalize": True}),
        ({"missing": "pairwise"}, {"method": "geomin", "delta": 0.1}),
        (
            {"missing": "drop"},
            {"method": "target", "target": np.where(np.tile(np.eye(3), (3, 1)), np.nan, 0)},
        ),
        ({}, {"method": "bifactor"}),
    ],
)
def test_a_resample_is_the_same_analysis_of_other_rows(options, rotation, tmp_path):
    def analyse(rows):
        model = quietly(factorfit.fit, rows, 3, **options)
        return model if rotation is None else model.rotate(**rotation)

    data = X.mask(np.random.default_rng(0).random(X.shape) < 0.03) if "missing" in options else X
    analyse(data).save(tmp_path / "model")
    result = bootstrap(factorfit.load(tmp_path / "model"), data.iloc[:, ::-1], n_resamples=3)
    expected = analyse(data.iloc[first_resample(400)])
    assert_allclose(result.resamples.uniquenesses[0], expected.uniquenesses, atol=1e-4)
    if rotation != {"method": "bifactor"}:  # It has several optima here, and a resample keeps the model's.
        assert_same_but_for_order_and_sign(
            result.resamples.loadings[0], expected.to_frame().to_numpy()[:, :3]
        )


@pytest.mark.parametrize("method", ["varimax", "promax", "oblimin", "geomin"])
def test_flips_and_swaps_are_not_error(method):
    # The factors are equally strong and their loadings sum to zero, so chance sets each order and sign.
    model = exact_model(blocks([4, 4, 4], 0.7) * np.resize([1, -1], (12, 1)), n_obs=500).rotate(method)
    result = bootstrap(model, n_resamples=60)
    assert result.loadings_se.min() > 0.015 and result.loadings_se.max() < 0.06
    assert_allclose(result.resamples.loadings.mean(axis=0), model.loadings, atol=0.03)


@pytest.mark.parametrize("missing", [None, "fiml", "pairwise"])
@pytest.mark.parametrize("options", [{}, {"min_uniqueness": 0.45, "shrinkage": 0.1, "center": False}])
def test_refits_that_go_straight_to_the_core_are_those_of_fit(missing, options, monkeypatch):
    rows = X.mask(np.random.default_rng(0).random(X.shape) < (0.05 if missing else 0))
    model = quietly(factorfit.fit, rows, 3, missing=missing or "fiml", **options).rotate("oblimin")
    for given in (rows, None):
        assert draws.is_plain(model)
        quick = quietly(bootstrap, model, given, n_resamples=3).resamples
        with monkeypatch.context() as patch:
            patch.setattr(draws, "is_plain", lambda model: False)
            full = quietly(bootstrap, model, given, n_resamples=3).resamples
        for ours, theirs in zip(quick, full, strict=True):
            assert_allclose(ours, theirs, atol=1e-4)


def test_the_seed_alone_decides(errors):
    for threads in (1, 3):
        again = bootstrap(errors.model, X, n_resamples=99, n_threads=threads)
        assert_array_equal(again.resamples.loadings, errors.resamples.loadings)
    assert not np.allclose(bootstrap(errors.model, X, n_resamples=99, seed=1).phi_se, errors.phi_se)
    assert_array_equal(pickle.loads(pickle.dumps(errors)).interval().phi, errors.interval().phi)


def test_a_model_of_correlations_takes_rows_in_any_units(errors):
    model = factorfit.fit_cov(X.corr(), 3).rotate("oblimin")
    assert_allclose(bootstrap(model, X * 1e6, n_resamples=99).loadings_se, errors.loadings_se, atol=1e-4)


def test_sparse_rows(errors):
    result = bootstrap(errors.model, sparse.csr_array(X.to_numpy()), n_resamples=4)
    assert_allclose(result.resamples.loadings, errors.resamples.loadings[:4], atol=1e-4)


def test_whole_weights_are_repeated_rows_and_others_travel_with_theirs(errors):
    def typical_error(weight):
        weights = np.full(400, weight)
        model = quietly(factorfit.fit, X, 3, weights=weights).rotate("oblimin")
        return bootstrap(model, X, weights=weights, n_resamples=99).loadings_se.mean()

    assert typical_error(9) == approx(errors.loadings_se.mean() / 3, rel=0.1)
    assert typical_error(1 / 400) == approx(errors.loadings_se.mean(), rel=1e-3)


def test_ordinal_items_are_correlated_anew():
    items = (X.quantile(0.6) < X).astype(int)
    model = factorfit.fit_cov(factorfit.polychoric(items), 3).rotate()
    rows, drawn = (bootstrap(model, data, n_resamples=80) for data in (items, None))
    expected = quietly(factorfit.fit_cov, factorfit.polychoric(items.iloc[first_resample(400)]), 3)
    assert_allclose(rows.resamples.uniquenesses[0], expected.uniquenesses, atol=1e-4)
    assert drawn.loadings_se.mean() == approx(rows.loadings_se.mean(), rel=0.15)
    as_normal = bootstrap(factorfit.fit_cov(model.covariance(), 3, 400).rotate(), n_resamples=80)
    assert as_normal.loadings_se.mean() < 0.75 * drawn.loadings_se.mean()


@pytest.mark.parametrize("shrinkage", [0.4, "auto"])
def test_draws_from_a_shrunk_model_are_shrunk_once(shrinkage):
    data = draw(60, 40, 2)
    model = factorfit.fit(data, 2, shrinkage=shrinkage).rotate()
    rows, drawn = (bootstrap(model, each, n_resamples=40) for each in (data, None))
    for result in (rows, drawn):
        assert result.resamples.uniquenesses.mean() == approx(model.uniquenesses.mean(), abs=0.025)
    assert model.shrinkage > 0 and drawn.loadings_se.mean() == approx(rows.loadings_se.mean(), rel=0.15)


@pytest.mark.parametrize("data", [X.assign(twin=3 - 2 * X["b"]), None])
def test_duplicates_stay_merged(data):
    plain = bootstrap(factorfit.fit(X, 1), None if data is None else X, n_resamples=100)
    result = bootstrap(quietly(factorfit.fit, X.assign(twin=3 - 2 * X["b"]), 1), data, n_resamples=100)
    assert_allclose(result.resamples.loadings[:, 9], -result.resamples.loadings[:, 1])
    assert not result.failures and result.loadings_se[:9].mean() == approx(plain.loadings_se.mean(), rel=0.15)


def test_wide_data_and_constants():
    data = np.insert(draw(80, 300, 2), 5, 1.0, axis=1)
    model = quietly(factorfit.fit, data, 2).rotate()
    rows, drawn = (bootstrap(model, each, n_resamples=30).loadings_se for each in (data, None))
    assert not rows[5].any() and not drawn[5].any() and rows.mean() == approx(drawn.mean(), rel=0.15)


@pytest.mark.parametrize("k", [0, 1])
def test_fewer_than_two_factors(k):
    result = bootstrap(factorfit.fit(X, k).rotate(), X, n_resamples=10)
    assert result.interval().loadings.shape == (2, 9, k) and result.to_frame().shape == (9, 2 * k + 4)
    assert result.loadings_se.all() and result.plot(ax=Figure().subplots()).get_title()


def test_failures_are_counted_and_reported():
    data = X.assign(rare=np.arange(400) == 7)
    with pytest.warns(factorfit.FactorFitWarning, match=r"of 40 resamples failed.*'rare' did not vary"):
        result = bootstrap(factorfit.fit(data, 3), data, n_resamples=40)
    assert 6 < result.failures["variable 'rare' did not vary"] == 40 - len(result.resamples.phi) < 24
    assert f"Another {result.n_failed} failed" in " ".join(result.summary().split())
    data = np.column_stack([X, np.eye(400, 30)])
    with pytest.raises(ValueError, match="Fewer than 2 of 5"):
        bootstrap(quietly(factorfit.fit, data, 2), data, n_resamples=5)


def test_a_model_without_a_record_of_its_rotation(errors):
    bare = replace(errors.model, _rotation_options=None, _fit_options=None)
    assert_allclose(bootstrap(bare, X, n_resamples=99).loadings_se, errors.loadings_se)
    with pytest.raises(ValueError, match="Call rotate again"):
        bootstrap(replace(bare.rotate("oblimin", gamma=-1), _rotation_options=None), X)


def test_intervals_are_set_about_the_estimate_and_within_its_range():
    model = quietly(factorfit.fit, X[:40], 3).rotate("oblimin")
    result = quietly(bootstrap, model, X[:40], n_resamples=39)
    narrow, wide = result.interval(1e-9), result.interval()
    assert_allclose(narrow.phi, [model.phi] * 2, atol=1e-7)
    assert_allclose(np.diff(wide.loadings, axis=0)[0], np.ptp(result.resamples.loadings, axis=0))
    assert wide.uniquenesses.min() == 0 and wide.uniquenesses.max() <= 1 and np.abs(wide.phi).max() == 1


def test_tables_show_the_errors(errors):
    frame = errors.to_frame()
    assert list(frame.columns[:2]) == ["F1", "F1_se"]
    assert_array_equal(frame[["F1_se", "F2_se", "F3_se"]], errors.loadings_se)
    assert_array_equal(frame["uniqueness_se"], errors.uniquenesses_se)
    assert errors.to_frame("phi").loc["F1", "F2_se"] == errors.phi_se[0, 1] > 0
    assert "{:.3f} ({:.3f})".format(*frame.loc["b", ["F2", "F2_se"]]) in errors.summary()
    assert f"({errors.phi_se[0, 1]:.3f})" in errors._repr_html_() and "99 resamples of the rows" in repr(
        errors
    )


def test_the_plot_has_each_interval_under_its_label(errors):
    ax = errors.plot(0.9, ax=Figure().subplots())
    rows = [errors.model.names.index(label.get_text()) for label in ax.get_yticklabels()]
    assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0].T, errors.interval(0.9).loadings[:, rows, 0]
    )


def test_progress(errors, capsys):
    bootstrap(errors.model, X, n_resamples=4, progress=True)
    assert "4/4" in capsys.readouterr().err


def test_draws_that_ignore_gaps_get_a_warning():
    data = draw(300, 6, 1, gaps=0.1)
    items = factorfit.polychoric(np.sign(data - np.nanmean(data, axis=0)))
    for model in (factorfit.fit(data, 1), factorfit.fit_cov(items, 1)):
        with pytest.warns(factorfit.FactorFitWarning, match="had gaps"):
            assert bootstrap(model, n_resamples=5).loadings_se.all()


def test_other_rows_get_a_warning(errors):
    with pytest.warns(factorfit.FactorFitWarning, match="does not give this model"):
        bootstrap(errors.model, draw(400, 9, 3, seed=5), n_resamples=2)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda model: bootstrap(X, model), TypeError, "model must"),
        (lambda model: bootstrap(model.select(range(4))), ValueError, "needs a fit"),
        (lambda model: bootstrap(model, X[:300]), ValueError, "300 observations"),
        (lambda model: bootstrap(model, X.drop(columns="c")), ValueError, "'c'"),
        (lambda model: bootstrap(model, X.to_numpy()[:, 1:]), ValueError, "8 columns"),
        (lambda model: bootstrap(model, X.corr()), ValueError, "not rows"),
        (lambda model: bootstrap(model, factorfit.datasets.harman23()), TypeError, "must be rows"),
        (lambda model: bootstrap(model, weights=np.ones(400)), TypeError, "Pass X"),
        (lambda model: bootstrap(model, n_resamples=1), ValueError, "n_resamples"),
        (lambda model: bootstrap(model, n_resamples=2).interval(95), ValueError, "level"),
        (lambda _: bootstrap(factorfit.fit_cov(X.corr(), 3)), ValueError, "n_obs"),
    ],
)
def test_bad_input(errors, call, error, words):
    with pytest.raises(error, match=words):
        call(errors.model)
