"""The words that users bring from other packages work, or say what to write."""

import numpy as np
import pytest
from support import planted_data

import factorfit

X = planted_data(200, 12, 2)


def test_method_ml_is_the_default_solver():
    model = factorfit.fit(X, 2, method="ML")
    assert model.method == "auto" and not model.prior
    np.testing.assert_array_equal(model.loadings, factorfit.fit(X, 2).loadings)
    assert factorfit.fit_cov(np.cov(X.T), 2, method="ml").objective == pytest.approx(model.objective)


@pytest.mark.parametrize(
    ("options", "remedy"), [({}, "Pass k"), ({"k": 2, "prior": True}, "Drop prior=True")]
)
def test_method_ml_never_gets_the_prior(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        factorfit.fit(X, method="ml", **options)


@pytest.mark.parametrize(("theirs", "ours"), [("listwise", "drop"), ("ml", "fiml")])
def test_lavaans_names_for_gaps(theirs, ours):
    gapped = X.copy()
    gapped[:20, 3] = np.nan
    model = factorfit.fit(gapped, 2, missing=theirs)
    assert model.missing == ours
    np.testing.assert_array_equal(model.loadings, factorfit.fit(gapped, 2, missing=ours).loadings)


def test_quartimin_is_oblimin_without_gamma():
    model = factorfit.fit(X, 2)
    turned = model.rotate("quartimin")
    assert turned.rotation == "oblimin" and turned.rotation_options["gamma"] == 0
    np.testing.assert_array_equal(turned.loadings, model.rotate("oblimin").loadings)
    with pytest.raises(ValueError, match="gamma= applies to 'oblimin'"):
        model.rotate("quartimin", gamma=0.5)
