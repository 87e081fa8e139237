"""Build a factor risk model from daily returns, and test its minimum-variance portfolio on later days."""

import numpy as np
import pandas as pd
from files import command_line

import factorfit

TRADING_DAYS = 252


def simulate():
    """Three years of 400 assets that move with the market and with one of five sectors."""
    rng = np.random.default_rng(0)
    days, assets = 3 * TRADING_DAYS, 400
    market = rng.normal(0, 0.01, (days, 1)) * rng.uniform(0.4, 1.6, assets)
    sectors = rng.normal(0, 0.007, (days, 5))[:, np.arange(assets) % 5] * rng.uniform(0.3, 1.7, assets)
    own = rng.normal(size=(days, assets)) * rng.uniform(0.008, 0.025, assets)
    return pd.DataFrame(market + sectors + own).add_prefix("asset")


returns, out = command_line(__doc__, simulate)
split = 2 * len(returns) // 3
past, future = returns.iloc[:split], returns.iloc[split:]

model = factorfit.select_k(past, criterion="bic").model
print(model)

# The weights are proportional to inv(covariance) @ 1. `solve` never forms that matrix.
ones = pd.Series(1.0, index=returns.columns)
sample_weights = np.linalg.lstsq(past.fillna(past.mean()).cov(), ones, rcond=None)[0]
weights = pd.DataFrame({"factor model": model.solve(ones), "sample matrix": sample_weights, "equal": ones})
weights /= weights.sum()

risk = pd.DataFrame(
    {
        "by the model": np.sqrt(TRADING_DAYS * (weights * model.matvec(weights)).sum()),
        "on later days": np.sqrt(TRADING_DAYS) * (model.impute(future) @ weights).std(),
    }
)
print("\nAnnual volatility of each portfolio", risk.to_string(float_format="{:.2%}".format), sep="\n")

weights.to_csv(out / "weights.csv")
risk.to_csv(out / "risk.csv")
model.save(out / "model.npz")
print(f"\nResults are in {out}")
