"""The model floor: `FactorModel`, which knows which analysis to call, and its files."""

from .model import FactorModel

__all__ = ["FactorModel"]
