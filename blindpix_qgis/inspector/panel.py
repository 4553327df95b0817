"""The dock: it turns clicks into requests to the reader, and the answers into what is shown."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog

from ...algorithms.errors import BlindpixError
from ...processing_provider.manual import page_url
from ...processing_provider.parameters import tr
from . import words
from .controls import Controls
from .marks import Marks, save
from .pointer import Pointer, hints_for, is_raster_file, raster_layers
from .probe import Probe, probe, sample_at
from .reader import Reader
from .related import Moved
from .run import Element, Run

Selection = tuple[Element, "Probe | None"]


class Inspector(QgsDockWidget):
    """Shows `element` of `run`, which was opened from the file of a layer."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("Blindpix inspector"), iface.mainWindow())
        self.setObjectName("BlindpixInspector")
        self._iface = iface
        self.run: Run | None = None
        self.element: Element | None = None
        self.probe: Probe | None = None
        self.dialog: Any = None
        self._source = ""
        self._located: list[Path] = []
        self._marks: dict[str, Marks] = defaultdict(Marks)  # by run, so they outlast its layers
        self.reader, self.pointer = Reader(self), Pointer(iface.mapCanvas())
        self.controls = controls = Controls()
        self.setWidget(controls)
        self.pointer.setButton(controls.pick)
        self.pointer.canvasClicked.connect(self._clicked)
        self.reader.failed.connect(self._failed)
        controls.table.chosen.connect(
            lambda element: self._select(element, self._frame(), seek=True)
        )
        controls.plots.frame_chosen.connect(lambda frame: self._select(self.element, frame))
        controls.before.toggled.connect(controls.plots.show_before)
        for button, act in (
            (controls.pick, self.begin),
            (controls.help, lambda: QDesktopServices.openUrl(QUrl(page_url("checking")))),
            (controls.locate, self._ask_where),
            (controls.bad, lambda: self._mark(good=False)),
            (controls.good, lambda: self._mark(good=True)),
            (controls.undo, self._undo),
            (controls.save, self._ask_to_save),
            (controls.clean, self._clean_again),
        ):
            button.clicked.connect(lambda _, act=act: act())
        QgsProject.instance().layersRemoved.connect(self._layers_changed)
        QgsProject.instance().layersAdded.connect(self._layers_changed)
        self.closed.connect(self._leave_map)
        self._clear()

    def begin(self) -> None:
        """Take the map's clicks, and list the elements of the selected layer's run."""
        self._iface.mapCanvas().setMapTool(self.pointer)
        self.controls.pick.setChecked(True)
        layer = self._iface.activeLayer()
        if is_raster_file(layer) and not (self.run and Path(layer.source()) in self.run.places):
            self._inspect(layer.source(), _fit_ahead)

    def locate(self, file: Path) -> None:
        """Look for the missing files again: this may be one, and others may lie beside it."""
        self._located.insert(0, file)
        self.reader.release()
        if self.element is None:
            self._inspect(self._source, lambda _: None)
        else:
            self._select(self.element, self._frame())

    def save(self, mask: Path) -> None:
        """Write the edited mask, and the keep list beside it."""
        verdicts = self.marks.verdicts()
        self._work_on_run(lambda run: save(run, verdicts, mask), self._saved)

    def unload(self) -> None:
        """Leave nothing behind in the desktop."""
        QgsProject.instance().layersRemoved.disconnect(self._layers_changed)
        QgsProject.instance().layersAdded.disconnect(self._layers_changed)
        self.closed.disconnect(self._leave_map)
        self.reader.close()
        self.pointer.close()
        self._iface.removeDockWidget(self)
        self.deleteLater()

    @property
    def marks(self) -> Marks:
        """The user's verdicts on the run that is shown."""
        return self._marks[self.run.name if self.run else ""]

    def _frame(self) -> int:
        return self.probe.frame if self.probe else 0

    def _clicked(self, point: Any, _button: Any) -> None:
        layer = self._iface.activeLayer()
        if not is_raster_file(layer) or layer.renderer() is None:
            self.controls.tell(tr("Select a recording, a result or a mask under Layers."))
            return
        at, path = self.pointer.toLayerCoordinates(layer, point), Path(layer.source())
        band, last = next(iter(layer.renderer().usesBands()), 1) - 1, self._frame()

        def work(run: Run) -> Selection:
            shown = None if path in run.masks else band
            element, frame = sample_at(run, run.places[path], (at.x(), at.y()), shown)
            return element, probe(
                run, element, last if frame is None else frame, seek=frame is None
            )

        self._inspect(layer.source(), work)

    def _select(self, element: Element | None, frame: int, *, seek: bool = False) -> None:
        def work(run: Run) -> Selection | None:
            if element is None or element[0] >= run.plane[0] or element[1] >= run.plane[1]:
                return None  # the files were written again, and are of another size
            return element, probe(run, element, frame, seek=seek)

        layer = self._iface.activeLayer()
        of_run = is_raster_file(layer) and self.run and Path(layer.source()) in self.run.places
        self._inspect(layer.source() if of_run else self._source, work, jump=True)

    def _inspect(
        self, source: str, work: Callable[[Run], Selection | None], *, jump: bool = False
    ) -> None:
        def show(run: Run, selection: Selection | None) -> None:
            is_new, self.run, self._source = run is not self.run, run, source
            self.element, self.probe = selection or (None, None)
            self.pointer.marker.hide()
            if self.element is not None:
                self.pointer.point_at(run, source, self.element, self._frame(), jump=jump)
            self._show(relist=is_new)

        self.controls.title.setText(tr("Reading\u2026"))
        self.reader.look(source, self._hints(source), work, show)

    def _work_on_run(self, work: Callable[[Run], Any], then: Callable[[Run, Any], None]) -> None:
        shown = self.run.name if self.run else ""

        def on_the_run_shown(run: Run) -> Any:
            if run.name != shown:
                raise BlindpixError("There is a newer result than the one shown. Click it first.")
            return work(run)

        self.reader.do(self._source, self._hints(self._source), on_the_run_shown, then)

    def _hints(self, source: str) -> list[Path]:
        return [*self._located, *hints_for(source)]

    def _show(self, *, relist: bool) -> None:
        run, element, controls = self.run, self.element, self.controls
        verdicts = self.marks.verdicts()
        if relist:
            controls.table.fill(run, verdicts)
        if run and element:
            controls.title.setText(words.title(run, element, verdicts.get(element)))
            controls.words.setPlainText("\n".join(words.sentences(run, element, self.probe)))
            controls.table.follow(element)
        else:
            controls.title.setText(tr("Select a layer, and click one of its pixels."))
            controls.words.clear()
        controls.plots.show_probe(run, self.probe)
        missing = run.related.missing if run else []
        notes = [*(run.notes if run else ()), *([str(Moved(missing))] if missing else ())]
        controls.tell(" ".join(notes), ask=bool(missing))
        controls.before.setEnabled(bool(run and run.before and run.after))
        controls.undo.setEnabled(bool(self.marks))
        for button in (controls.bad, controls.good):
            button.setEnabled(element is not None)
        for button in (controls.save, controls.clean):
            button.setEnabled(run is not None)

    def _failed(self, error: Exception) -> None:
        self._show(relist=False)
        self.controls.tell(str(error), ask=isinstance(error, Moved))

    def _mark(self, *, good: bool) -> None:
        if self.element is not None:
            self.marks.give(self.element, good=good)
            self._show(relist=True)

    def _undo(self) -> None:
        element = self.marks.undo()
        self._show(relist=True)
        if element != self.element:
            self._select(element, self._frame(), seek=True)

    def _ask_where(self) -> None:
        folder = str(Path(self._source).parent)
        if name := QFileDialog.getOpenFileName(self, self.controls.notice.text(), folder)[0]:
            self.locate(Path(name))

    def _ask_to_save(self) -> None:
        source, kinds = Path(self._source), "GeoTIFF (*.tif);;ENVI (*.bsq)"
        temporary = self._source.startswith(QgsProcessingUtils.tempFolder())
        proposed = (Path.home() if temporary else source.parent) / "edited_mask.tif"
        if name := QFileDialog.getSaveFileName(self, tr("Save the mask"), str(proposed), kinds)[0]:
            self.save(Path(name if Path(name).suffix else f"{name}.tif"))

    def _saved(self, _: Run, files: dict[str, str]) -> None:
        self.controls.tell(tr("Saved {}.").format(", ".join(files.values())))

    def _clean_again(self) -> None:
        verdicts = self.marks.verdicts()
        mask = Path(QgsProcessingUtils.generateTempFilename("edited_mask.tif"))
        self._work_on_run(
            lambda run: {**run.clean_parameters(), **save(run, verdicts, mask)}, self._open_clean
        )

    def _open_clean(self, _: Run, parameters: dict[str, Any]) -> None:
        import processing  # the Processing plugin may load after this one

        self.dialog = processing.createAlgorithmDialog("blindpix:clean", parameters)
        self.dialog.show()

    def _layers_changed(self) -> None:
        """A new layer may be a newer result of the recording, so its run is sought again."""
        self.reader.release()
        open_files = [Path(layer.source()) for layer in raster_layers()]
        if self.run and any(path in self.run.places for path in open_files):
            self._show(relist=False)
        else:
            self._clear()

    def _leave_map(self) -> None:
        self._iface.mapCanvas().unsetMapTool(self.pointer)
        self.pointer.marker.hide()
        self.reader.release()

    def _clear(self) -> None:
        self.run = self.element = self.probe = None
        self.pointer.marker.hide()
        self._show(relist=True)


def _fit_ahead(run: Run) -> None:
    """Do now what the first click would have to wait for."""
    run.fit_calibration()
