"""The batched simulator that every environment and every evaluation runs on."""

from dvoi_gym.simulator.batch import Outputs, Simulator

__all__ = ["Outputs", "Simulator"]
