"""Simulated plants, sensor faults, and input signals for a first experiment."""

from ltvid.plants.excitation import multisine, prbs
from ltvid.plants.faults import SensorFault
from ltvid.plants.linear import LinearPlant, Simulation
from ltvid.plants.models import MassSpringDamper, random_plant

__all__ = [
    "LinearPlant",
    "MassSpringDamper",
    "SensorFault",
    "Simulation",
    "multisine",
    "prbs",
    "random_plant",
]
