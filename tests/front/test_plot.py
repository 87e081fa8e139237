import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import dense, draw, quietly
from numpy.testing import assert_allclose

import factorfit
from factorfit import plot

X = draw(200, 10, 2)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def model():
    names = [*"abcdefghi", r"$5 to \$x^{ or $9"]
    return factorfit.fit(pd.DataFrame(X, columns=names), 2).rotate("oblimin")


def residual_correlations(data, model):
    return np.corrcoef(data.T) - dense(model) / np.outer(data.std(axis=0), data.std(axis=0))


def test_loadings_are_under_their_own_labels(model, ax):
    assert plot.loadings(model, ax=ax) is ax
    ax.figure.draw_without_rendering()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels != list(model.names)
    assert_allclose(ax.images[0].get_array(), model.to_frame().loc[labels, ["F1", "F2"]])


def test_residuals_are_under_their_own_labels(model, ax):
    plot.residuals(model, ax=ax)
    order = [model.names.index(label.get_text()) for label in ax.get_xticklabels()]
    assert_allclose(
        ax.images[0].get_array(), residual_correlations(X, model)[np.ix_(order, order)], atol=1e-9
    )


def test_scree_draws_the_eigenvalues(model, ax):
    assert_allclose(plot.scree(model, ax=ax).lines[0].get_ydata(), np.linalg.eigvalsh(np.corrcoef(X.T))[::-1])


def test_convergence_draws_the_history(ax):
    model = factorfit.fit(X, 2, method="em", tol=0, max_iter=8)
    assert_allclose(
        plot.convergence(model, ax=ax).lines[0].get_ydata(), model.history[:-1] - model.history[-1]
    )


def test_one_bad_pair_among_thousands_stays_visible(ax):
    data = draw(100, 2500, 3)
    data[:, 1707] = data[:, 12] + 0.5 * data[:, 12].std() * np.random.default_rng(1).normal(size=100)
    model = factorfit.fit(data, 3)
    tiles = plot.residuals(model, sort=False, ax=ax).images[0].get_array()
    assert tiles.shape == (250, 250)
    assert tiles[170, 1] == tiles[1, 170] == pytest.approx(residual_correlations(data, model)[12, 1707])
    assert len(plot.loadings(model, ax=Figure().subplots()).get_yticklabels()) < 15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("name", plot.__all__)
def test_degenerate_models_draw(name, k, ax):
    getattr(plot, name)(quietly(factorfit.fit, np.insert(X, 1, 0, axis=1), k), ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_title() and (ax.lines or ax.images or ax.texts)


@pytest.mark.parametrize(
    ("criterion", "column"), [("bic",) * 2, ("held_out",) * 2, ("parallel", "eigenvalue")]
)
def test_selection_draws_its_table(criterion, column, ax):
    chosen = factorfit.select_k(X, 3, criterion=criterion)
    assert_allclose(chosen.plot(ax=ax).lines[0].get_ydata(), chosen.table[column])


def test_a_loaded_model_draws_what_needs_no_input(model, ax):
    loaded = pickle.loads(pickle.dumps(model))
    assert plot.loadings(loaded, ax=ax).images
    with pytest.raises(ValueError, match="needs the input"):
        plot.residuals(loaded, ax=ax)
    with pytest.raises(TypeError, match="ndarray"):
        plot.scree(X)
