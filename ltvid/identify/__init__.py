"""Online identification: the guard, the candidate models, their blend, export and saving."""

from ltvid.identify.identifier import Identifier, load
from ltvid.identify.results import AffineForecast, Forecast, OperatingPoint, Realization, Step

__all__ = [
    "AffineForecast",
    "Forecast",
    "Identifier",
    "OperatingPoint",
    "Realization",
    "Step",
    "load",
]
