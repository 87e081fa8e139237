"""Confirmatory fits beside what lavaan and psych gave, as tests/files/lavaan/write.py recorded it."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from named_cases import NAMES, case
from numpy.testing import assert_allclose

import factorfit

RECORDED = json.loads((Path(__file__).parents[1] / "files" / "lavaan" / "figures.json").read_text())
CLOSE = {"rtol": 0, "atol": 1e-4}


@cache
def fitted(name, public):
    own = case(name, public)
    return factorfit.fit(own.rows, **own.keywords())


def table(name):
    return pd.DataFrame(
        RECORDED[name]["parameters"], columns=["left", "op", "right", "raw", "standard", "se"]
    )


def arranged(name, model, column):
    """lavaan's loadings, noise and factor correlations, in the model's order."""
    rows, names, factors = table(name), list(model.names), list(model.factor_names)
    loadings, pairs = (
        rows[rows.op == op].pivot(index="right", columns="left", values=column) for op in ("=~", "~~")
    )
    phi = pairs.reindex(index=factors, columns=factors).fillna(0).to_numpy()
    noise = np.diag(pairs.loc[names, names])
    return loadings.loc[names, factors].fillna(0).to_numpy(), noise, np.triu(phi + phi.T, 1)


@pytest.mark.parametrize("name", NAMES)
def test_estimates(name, public):
    model = fitted(name, public)
    loadings, noise, phi = arranged(name, model, "raw")
    signs = np.sign((loadings * model.loadings).sum(axis=0))
    assert model.converged
    assert_allclose(model.loadings * signs, loadings, **CLOSE)
    assert_allclose(model.noise_variance, noise, **CLOSE)
    assert_allclose(np.triu(model.phi * np.outer(signs, signs), 1), phi, **CLOSE)
    if model.coefficients is not None:
        slopes = table(name).query("op == '~'").pivot(index="left", columns="right", values="raw")
        assert_allclose(model.to_frame("coefficients"), slopes.loc[list(model.names)], **CLOSE)
    else:
        assert_allclose(model.to_frame().iloc[:, :-2] * signs, arranged(name, model, "standard")[0], **CLOSE)


@pytest.mark.parametrize("name", NAMES)
def test_standard_errors(name, public):
    model = fitted(name, public)
    errors, (loadings, uniquenesses, phi) = factorfit.standard_errors(model), arranged(name, model, "se")
    assert_allclose(np.triu(errors.phi_se), phi, **CLOSE)
    if model.coefficients is None:  # lavaan's unit is a variable's whole variance, and ours the residual's.
        assert_allclose(errors.loadings_se, loadings, **CLOSE)
        assert_allclose(errors.uniquenesses_se, uniquenesses, **CLOSE)


@pytest.mark.parametrize("name", NAMES)
def test_fit_indices(name, public):
    model = fitted(name, public)
    own = model.statistics
    figures = {
        "chisq": own.chi_square,
        "df": own.df,
        "pvalue": own.p_value,
        "logl": own.log_likelihood,
        "npar": own.n_parameters,
        "aic": own.aic,
        "bic": own.bic,
        "rmsea": own.rmsea,
        "rmsea.ci.lower": own.rmsea_interval[0],
        "rmsea.ci.upper": own.rmsea_interval[1],
    }
    if model.coefficients is None:  # lavaan's baseline has no slopes, and its residuals count the covariates.
        figures |= {"cfi": own.cfi, "tli": own.tli, "srmr": own.srmr}
    assert figures == pytest.approx(
        {figure: RECORDED[name][figure][0] for figure in figures}, abs=1e-4, rel=1e-7
    )


@pytest.mark.parametrize("name", ["holzinger_swineford", "bfi", "bfi+gaps"])
def test_omega_is_lavaans_defined_parameter(name, public):
    first = next(iter(fitted(name, public).reliability().factors.values()))
    assert_allclose(first, table(name).set_index("left").raw["omega"], **CLOSE)


def test_omega_is_psychs(public):
    omega, psych = fitted("simulated+bifactor", public).reliability("psych"), RECORDED["simulated+bifactor"]
    assert_allclose([omega.total, *omega.factors.values()], psych["psych_total"], **CLOSE)
    assert_allclose(list(omega.specific.values()), psych["psych_specific"], **CLOSE)
    assert_allclose(omega.hierarchical, psych["psych_hierarchical"], **CLOSE)
