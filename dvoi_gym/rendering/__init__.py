"""What `render()` shows: each loop's route with its packets, dVoI against zero, ages and states."""

from dvoi_gym.rendering.renderer import Renderer

__all__ = ["Renderer"]
