"""The same rows as each kind of input that has a reader of its own."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from factorfit import Moments, fit, fit_cov


def _matrix(X, center=True):
    rows = X - X.mean(axis=0) if center else X
    return rows.T @ rows / len(X)


def _of_matrix(X, k, center=True, **options):
    return fit_cov(_matrix(X, center), k, len(X), **options)


def _of_operator(X, k, center=True, **options):
    S = _matrix(X, center)
    return fit_cov(aslinearoperator(S), k, len(X), diagonal=S.diagonal(), **options)


def _of(convert):
    return lambda X, k, **options: fit(convert(X), k, **options)


_FITS = {
    "dense": fit,
    "by columns": _of(np.asfortranarray),
    "sparse": _of(sparse.csr_array),
    "dask": _of(lambda X: da.from_array(X, chunks=(100, -1))),
    "moments": _of(lambda X: Moments().update(X)),
    # An empty row takes the way of data with gaps, and changes nothing.
    "gaps": _of(lambda X: np.vstack([X, np.nan * X[0]])),
    "matrix": _of_matrix,
    "operator": _of_operator,
}

each_kind = pytest.mark.parametrize("fit_kind", _FITS.values(), ids=_FITS)
_OF_ROWS = {name: way for name, way in _FITS.items() if name not in ("matrix", "operator")}
each_kind_of_rows = pytest.mark.parametrize("fit_kind", _OF_ROWS.values(), ids=_OF_ROWS)
each_shape = pytest.mark.parametrize("shape", [(200, 10), (40, 250)], ids=["tall", "wide"])
