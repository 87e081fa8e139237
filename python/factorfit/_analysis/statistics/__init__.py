"""How well a model fits."""

from ..parameters import Parameters
from ..record import FitRecord
from .measures import Statistics
from .ordinal import OrdinalStatistics

__all__ = ["Statistics", "statistics_of"]


def statistics_of(parameters: Parameters, record: FitRecord) -> Statistics:
    return (Statistics if record.thresholds is None else OrdinalStatistics)(parameters, record)
