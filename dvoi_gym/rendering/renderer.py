"""From a simulator to frames."""

from collections import defaultdict, deque

from dvoi_gym.rendering.canvas import Frame
from dvoi_gym.rendering.picture import Picture
from dvoi_gym.rendering.snapshot import Camera, Snapshot
from dvoi_gym.rendering.window import Window
from dvoi_gym.simulator import Simulator


class Renderer:
    """Draws a simulator's episodes, and moves nothing.

    Stepping records nothing for it, so its curves join the steps at which it was called.
    """

    def __init__(self, simulator: Simulator, show: bool, fps: int) -> None:
        self._simulator = simulator
        self._picture = Picture(simulator.scenario)
        self._camera = Camera(simulator, self._picture.loops)
        self._window = Window(self._picture.width, self._picture.height, fps) if show else None
        self._histories: dict[int, deque[Snapshot]] = defaultdict(deque)

    def render(self, episode: int) -> Frame | None:
        """The episode as RGB [row, column, colour], or None if the renderer has a window."""
        if self._window is None:
            return self._frame(episode)
        if self._window.is_open:
            self._window.show(self._frame(episode))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    def _frame(self, episode: int) -> Frame:
        history, state = self._histories[episode], self._simulator.state
        key, step = state.keys[episode], state.clock[episode]
        if history and (key != history[-1].key or step < history[-1].step):
            history.clear()
        if history and step == history[-1].step:
            history.pop()
        history.append(self._camera.snapshot(episode, history[-1] if history else None))
        while history[0].step < step - self._picture.span:
            history.popleft()
        return self._picture.draw(list(history))
