"""Variables that agree by chance are not called copies."""

import numpy as np
import pytest
from gapped_formulas import with_gaps
from scipy import sparse
from support import planted_data

from factorfit import fit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def gapped(X):
    return np.column_stack([with_gaps(X[:, :-2], 0.1), X[:, -2:]])


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, sparse.csr_array, gapped])
@pytest.mark.parametrize("shape", [(300, 12), (60, 250)])
@pytest.mark.parametrize("spikes", [1, 2, 3])
def test_neurons_must_share_three_spikes(kind, shape, spikes):
    rows, n = shape
    train = 1.0 * np.isin(np.arange(rows), [7, 20, 41][:spikes])
    model = fit(kind(np.column_stack([planted_data(rows, n, 2), train, 2 * train])), 2)
    assert model.duplicates == (((n, n + 1),) if spikes == 3 else ())


def test_rows_without_weight_are_no_evidence():
    train = 1.0 * (np.arange(100) < 10)
    X = np.column_stack([planted_data(100, 8, 2), train, train])
    assert fit(X, 2).duplicates == ((8, 9),)
    assert fit(X, 2, weights=np.arange(100) > 8).duplicates == ()


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("above", [0, 1, 4, 30])
def test_genes_must_share_more_than_a_floor(center, above):
    X = planted_data(300, 10, 2)
    shared = np.full(100, 4.0)
    shared[:above] += np.arange(1, above + 1)
    X[100:200, :2] = shared[:, np.newaxis]
    X[:100, 0] = X[200:, 1] = np.nan
    assert fit(X, 3, center=center).duplicates == (((0, 1),) if above == 30 else ())


def test_about_a_mean_of_zero_two_constants_are_copies():
    X = np.column_stack([planted_data(100, 8, 2), np.ones(100), np.full(100, 3.0)])
    assert fit(X, 2, center=False).duplicates == ((8, 9),)
