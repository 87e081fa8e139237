import numpy as np
import pytest
from scipy import stats

from factorfit._analysis.statistics.distributions import chi_square_tail, noncentral_cdf, noncentrality_at

DEGREES = [1, 2, 3, 10, 51, 186, 199, 200, 201, 5001, 400_000, 12_397_690, 12_397_691]


@pytest.mark.parametrize("df", [*DEGREES, 5_000_000_001])
def test_tail_matches_scipy(df):
    for chance in (1 - 1e-9, 0.999, 0.7, 0.5, 0.3, 0.01, 1e-8, 1e-50, 1e-250):
        value = stats.chi2.isf(chance, df)
        assert chi_square_tail(value, df) == pytest.approx(stats.chi2.sf(value, df), rel=1e-7, abs=0)
    assert [chi_square_tail(value, df) for value in (0, 1e-300, 1e300)] == [1, 1, 0]


@pytest.mark.parametrize("noncentrality", [1e-6, 0.5, 40, 3000, 1e5, 1.001e5, 2e6, 1e8])
@pytest.mark.parametrize("df", DEGREES)
def test_noncentral_matches_scipy(df, noncentrality):
    spread = np.sqrt(2 * df + 4 * noncentrality)
    for value in np.maximum(df + noncentrality + spread * np.array([-4, -1.6, 0, 1.6, 4]), 0.01):
        expected = stats.ncx2.cdf(value, df, noncentrality)
        assert noncentral_cdf(value, df, noncentrality) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("value", "df"), [(9, 1), (226.7, 186), (1e5, 3), (1.3e7, 12_397_690), (4e7, 10**6)])
@pytest.mark.parametrize("probability", [0.05, 0.95])
def test_noncentrality_inverts_scipy(value, df, probability):
    found = noncentrality_at(value, df, probability)
    assert stats.ncx2.cdf(value, df, found) == pytest.approx(probability, abs=1e-6)


def test_noncentrality_is_zero_for_a_small_statistic():
    assert noncentrality_at(190, 186, 0.95) == 0 < noncentrality_at(190, 186, 0.05)
    assert noncentrality_at(0, 5, 0.05) == 0
