"""How well a model fits."""

from .measures import Statistics

__all__ = ["Statistics"]
