"""The targets for data with gaps. Run with `python -m pytest bench`."""

import numpy as np
import pytest
from comparison import gapped, public
from comparison.inputs import planted_data
from comparison.memory import extra_memory

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

KNOWN = gapped.best_known()
GENERATED = [(f"generated+{pattern}", 10) for pattern in ("0.0001", "1", "10", "80", "late")]
OTHERS = [("olivetti+0.1", 20), ("nasdaq_weekly+late", 10), ("srbct+10", 5), *gapped.MANY_FACTORS]
CASES = [*KNOWN, *(OTHERS if KNOWN else []), *GENERATED]


@pytest.fixture(scope="module")
def ratios_with_many_gaps():
    return []


@pytest.mark.parametrize(("name", "k"), CASES)
def test_beside_the_complete_fit(race, report, ratios_with_many_gaps, name, k):
    X, complete = gapped.load(name)
    times, models = race(
        ours=lambda: factorfit.fit(X, k), complete=lambda: factorfit.fit(complete, k), rounds=3, pause=0.02
    )
    model, ratio, are_few = models["ours"], times["ours"] / times["complete"], np.isnan(X).mean() < 0.011
    objective = gapped.objective(X, model.mean, model.loadings, model.noise_variance)
    assert model.converged and objective == pytest.approx(model.objective, abs=1e-6)
    detail = f"{1000 * times['ours']:.4g} ms, {model.n_iter} steps, objective {objective:.6f}"
    report("times the complete fit", ratio, detail, most=4 if are_few else 40 if k >= 35 else 20)
    if (name, k) in KNOWN:
        report("above the best known", objective - KNOWN[name, k], detail, most=1e-4)
    if not are_few and k < 35:
        ratios_with_many_gaps.append(ratio)
    if (name, k) == CASES[-1]:
        mean = np.exp(np.log(ratios_with_many_gaps).mean())
        report("geometric mean with many gaps", mean, f"{len(ratios_with_many_gaps)} cases", most=15)


@pytest.mark.skipif(not KNOWN, reason=public.ABSENT)
def test_bfi_beside_lavaan(race, report):
    X, _ = gapped.load("bfi")
    seconds, log_likelihood = gapped.lavaan(X, 5) or pytest.skip("R with lavaan is not installed")
    times, models = race(ours=lambda: factorfit.fit(X, 5), pause=0)
    assert models["ours"].statistics.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    report(
        "speed-up", seconds / times["ours"], f"{1000 * times['ours']:.3g} ms, {log_likelihood:.4f}", least=100
    )


@pytest.mark.parametrize("larger", [(6000, 1000), (600, 10_000)], ids=["rows", "variables"])
def test_ten_times_the_data(race, report, larger):
    small, big = planted_data(600, 1000, 10), planted_data(*larger, 10)
    for X in (small, big):
        X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    times, models = race(
        ours=lambda: factorfit.fit(big, 10, n_starts=1),
        small=lambda: factorfit.fit(small, 10, n_starts=1),
        rounds=3,
    )
    each = {side: times[side] / models[side].n_products for side in times}
    report("times a read of the data", each["ours"] / each["small"], f"{1000 * each['ours']:.3g} ms", most=12)
    _, extra = extra_memory(lambda: factorfit.fit(big, 10))
    report("extra memory as a share of X", extra / big.nbytes, f"{extra / 1e6:.0f} MB", most=1)
