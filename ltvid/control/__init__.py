"""Predictive controllers, closed-loop simulation, and blocks for python-control."""

from ltvid.control.base import Plan
from ltvid.control.blocks import controller_block, identifier_block
from ltvid.control.deepc import DeePC
from ltvid.control.loop import closed_loop
from ltvid.control.predictive import PredictiveController
from ltvid.control.robust import RobustController

__all__ = [
    "DeePC",
    "Plan",
    "PredictiveController",
    "RobustController",
    "closed_loop",
    "controller_block",
    "identifier_block",
]
