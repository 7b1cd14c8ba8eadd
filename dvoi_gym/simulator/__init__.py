"""The batched simulator that every environment and every evaluation runs on."""

from dvoi_gym.simulator.batch import Simulator
from dvoi_gym.simulator.records import Outputs

__all__ = ["Outputs", "Simulator"]
