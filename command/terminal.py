"""A job's feedback in a shell: the log and a progress bar on stderr, and signals as cancel."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from threading import RLock
from typing import Any

from ..engine.feedback import Feedback

_CELLS = 30  # of the bar, if the terminal has room
_AROUND = len("[] 100 %") + 1


class Terminal(Feedback):
    """While it is entered, Ctrl-C and requests to end cancel the job, which then cleans up.

    `signal` is the number of the one that came, or 0. All messages pass through `reword`.
    """

    def __init__(self) -> None:
        self.quiet = self.traceback = False
        self.reword: Callable[[str], str] = str
        self.signal = 0
        self.warnings: list[str] = []
        self._bar = ""
        self._lock = RLock()
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Terminal:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # but not under nohup
        self._handlers = {number: signal.signal(number, self._stop) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def progress(self, percent: float) -> None:
        if self.quiet or not sys.stderr.isatty():
            return
        cells = _CELLS
        with suppress(OSError):
            cells = min(cells, (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - _AROUND)
        bar = f"[{'#' * int(cells * percent / 100):<{max(cells, 1)}}] {int(percent):3d} %"
        with self._lock:
            if bar != self._bar:
                self._bar = bar
                _write(f"\r{bar}")

    def info(self, text: str) -> None:
        if not self.quiet:
            self._line(self.reword(text))

    def warn(self, text: str) -> None:
        text = self.reword(text)
        self.warnings.append(text)
        self._line(f"blindpix: warning: {text}")

    def error(self, text: str) -> None:
        """Say why the command ends."""
        self.clear()
        self._line(f"blindpix: error: {self.reword(text)}")

    def cancelled(self) -> bool:
        return bool(self.signal)

    def clear(self) -> None:
        """Take the bar off the screen."""
        with self._lock:
            if self._bar:
                _write(f"\r{' ' * (len(self._bar) + len('^C'))}\r")
            self._bar = ""

    def _line(self, text: str) -> None:
        with self._lock:
            bar = self._bar
            self.clear()
            self._bar = bar
            _write(f"{text}\n{bar}")

    def _stop(self, number: int, _: object) -> None:
        self.signal = self.signal or number


def _write(text: str) -> None:
    with suppress(OSError):  # a log that nobody reads any more is no reason to fail
        sys.stderr.write(text)
        sys.stderr.flush()
