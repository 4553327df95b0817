"""The one thread in which the inspector touches files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ...algorithms.errors import BlindpixError
from .run import Run


class Reader(QObject):
    """Does work in order, and hands each result to a function in the desktop's thread."""

    failed = pyqtSignal(object)
    _finished = pyqtSignal(object, object)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "blindpix-inspector")
        self._awaited: set[Future[Any]] = set()
        self._look: Future[Any] | None = None
        self._run: Run | None = None  # only the thread uses it
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return bool(self._awaited)

    def do(
        self,
        source: str,
        hints: Sequence[Path],
        work: Callable[[Run], Any],
        then: Callable[[Run, Any], None],
    ) -> Future[Any]:
        """Open the run that `source` belongs to, unless it is open, and work on it."""
        future = self._thread.submit(self._work, source, hints, work)
        self._awaited.add(future)
        future.add_done_callback(lambda done: self._finished.emit(done, then))
        return future

    def look(self, *request: Any) -> None:
        """Like `do`, but in place of the last look, which is of no use any more."""
        self._drop_look()
        self._look = self.do(*request)

    def release(self) -> None:
        """Close the files, so that they can be deleted, and are sought anew the next time."""
        self._drop_look()
        self._thread.submit(self._close_run)

    def close(self) -> None:
        """Finish what is being written, and end the thread."""
        self.release()
        self._awaited.clear()
        self._thread.shutdown()

    def _drop_look(self) -> None:
        if self._look is not None:
            self._awaited.discard(self._look)
            self._look.cancel()

    def _work(
        self, source: str, hints: Sequence[Path], work: Callable[[Run], Any]
    ) -> tuple[Run, Any]:
        if not (self._run and Path(source) in self._run.places and self._run.is_current()):
            self._close_run()
            self._run = Run(source, hints)
        return self._run, work(self._run)

    def _close_run(self) -> None:
        if self._run is not None:
            self._run.close()
        self._run = None

    def _deliver(self, future: Future[Any], then: Callable[[Run, Any], None]) -> None:
        if future in self._awaited:
            self._awaited.remove(future)
            if isinstance(error := future.exception(), BlindpixError):
                self.failed.emit(error)
            else:
                then(*future.result())
