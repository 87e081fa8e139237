"""How well a model fits."""

from ..parameters import Parameters
from ..record import FitRecord
from .measures import Statistics
from .named import NamedOrdinalStatistics, NamedStatistics
from .ordinal import OrdinalStatistics

__all__ = ["Statistics", "statistics_of"]


def statistics_of(parameters: Parameters, record: FitRecord) -> Statistics:
    if parameters.named is not None:
        return (NamedStatistics if record.thresholds is None else NamedOrdinalStatistics)(parameters, record)
    return (Statistics if record.thresholds is None else OrdinalStatistics)(parameters, record)
