"""The window of "human" mode."""

import logging
import time
from typing import Any

from dvoi_gym.rendering.canvas import Frame

_DPI = 100


class Window:
    """Shows frames at `fps` a second. Without a display, or once it is closed, it is not open."""

    def __init__(self, width: int, height: int, fps: int) -> None:
        from matplotlib import pyplot

        self._pyplot, self._fps = pyplot, fps
        self.is_open = False
        self._figure: Any = None
        self._image: Any = None
        self._shown_at = 0.0
        try:
            self._figure = pyplot.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
        except Exception as error:  # each toolkit has its own error for a missing display
            self._give_up(str(error))
            return
        if self._figure.canvas.required_interactive_framework is None:
            self._give_up(f"matplotlib's backend is {pyplot.get_backend()!r}")
            return
        self._figure.canvas.manager.set_window_title("dvoi-gym")
        self._figure.add_axes((0, 0, 1, 1)).set_axis_off()
        self._figure.canvas.mpl_connect("close_event", self._note_closed)
        self._figure.show()
        self.is_open = True

    def show(self, frame: Frame) -> None:
        if self._image is None:
            self._image = self._figure.axes[0].imshow(frame)
        self._image.set_data(frame)
        canvas = self._figure.canvas
        canvas.draw()
        canvas.flush_events()
        wait = self._shown_at + 1 / self._fps - time.monotonic()
        if self.is_open and wait > 0.001:  # the toolkits take zero for ever
            canvas.start_event_loop(wait)
        self._shown_at = time.monotonic()

    def close(self) -> None:
        if self._figure is not None:
            self._pyplot.close(self._figure)
        self._note_closed()

    def _note_closed(self, _event: object = None) -> None:
        self.is_open, self._figure = False, None

    def _give_up(self, reason: str) -> None:
        self.close()
        # Logged, since Gymnasium's checker opens every render mode and counts a warning as a fault.
        logging.getLogger("dvoi_gym").warning(
            "render_mode='human' cannot open a window here (%s), so nothing is shown. "
            "'rgb_array' needs no display.",
            reason,
        )
