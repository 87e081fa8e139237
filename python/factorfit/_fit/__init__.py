"""The fit floor: options, starts, the call of the core, and the warnings about its result."""

from .entry import fit, fit_cov

__all__ = ["fit", "fit_cov"]
