"""The inspector on a cube of 4 GB: `scripts/python -m blindpix.benchmarks.speed inspector`.

A short flight is cleaned. Its recording, output and flags are then lengthened to 50,000 lines by
repeating them, which leaves what a click must read as it would be on a real line of that length.
"""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from blindpix.benchmarks.table import Table
from blindpix.formats.history import fingerprint
from blindpix.scripts.desktop import click_pixel, launch, open_inspector, wait
from blindpix.workflows import api

SAMPLES, BANDS, LINES, REPEATS, CLICKS = 320, 128, 200, 250, 12
OUTPUTS = {"output": "cleaned.bil", "output_flags": "flags.bil", "output_mask": "mask.bsq"}


def tables(folder: Path) -> Iterator[Table]:
    """Time clicks in the real desktop, from the mouse to the finished plots."""
    _long_run(folder)
    launch(Path(__file__).resolve(), folder)
    times = json.loads((folder / "times.json").read_text())
    yield Table(
        f"The inspector on {SAMPLES} samples, {BANDS} bands and {LINES * REPEATS:,} lines",
        ("Action", "Median s", "Longest s", "Median CPU s", "Median over half a second"),
        [
            (
                name,
                *(f"{t:.2f}" for t in (np.median(wall), max(wall), np.median(cpu))),
                f"{np.median(wall) / 0.5:.2f}",
            )
            for name, runs in times.items()
            for wall, cpu in [zip(*runs)]
        ],
    )


def _long_run(folder: Path) -> None:
    flight = api.simulate(output=folder, samples=SAMPLES, bands=BANDS, lines=LINES, frames=32)
    names = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    given = {name.lower(): flight[name] for name in names}
    outputs = {key: folder / name for key, name in OUTPUTS.items()}
    scene = Path(flight["SCENE"])
    api.clean(input=scene, **given, **outputs, evidence=folder / "evidence.csv")
    short = fingerprint(scene)
    cubes = scene, outputs["output"], outputs["output_flags"]
    for path in cubes:
        content = path.read_bytes()
        with path.open("ab") as file:
            for _ in range(REPEATS - 1):
                file.write(content)
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)  # clicks read the disk
    long = fingerprint(scene)
    for header in (path.with_suffix(".hdr") for path in (*cubes, outputs["output_mask"])):
        text = re.sub(rf"(?m)^lines = {LINES}$", f"lines = {LINES * REPEATS}", header.read_text())
        text = re.sub(rf"(?<=[\s,]){short[1]}(?=,)", str(long[1]), text)
        header.write_text(text.replace(short[2], long[2]))


def main(folder: Path) -> None:
    from qgis.core import QgsProject, QgsRasterLayer
    from qgis.PyQt.QtCore import QEventLoop
    from qgis.PyQt.QtWidgets import QApplication
    from qgis.utils import iface

    from blindpix.processing_provider.styles import apply_style

    def timed(name: str, act: object, *arguments: object) -> None:
        begun = time.perf_counter(), time.process_time()
        act(*arguments)
        while panel.reader.busy:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        panel.controls.plots.repaint()
        times.setdefault(name, []).append(
            (time.perf_counter() - begun[0], time.process_time() - begun[1])
        )
        if panel.probe is None or panel.probe.series.before is None or panel.run.related.missing:
            raise RuntimeError(panel.controls.notice.text())

    source, times = str(folder / OUTPUTS["output"]), {}
    iface.mapCanvas().setRenderFlag(False)  # the map's own drawing is QGIS's work
    panel, layer = open_inspector(), QgsRasterLayer(source)
    apply_style(layer)
    QgsProject.instance().addMapLayer(layer)
    wait(panel.isVisible)
    pixels = np.random.default_rng(0).integers(0, (LINES * REPEATS, SAMPLES), (CLICKS + 1, 2))
    for index, (line, sample) in enumerate(pixels.tolist()):
        name = "A click" if index else "The first click, which finds and opens the files"
        timed(name, click_pixel, source, line, sample)
    for line, sample in pixels[1:].tolist():
        timed("A click on what the system has cached", click_pixel, source, line, sample)
    for row in range(CLICKS):
        timed("A jump from the list", panel.controls.table.selectRow, 50 * row + 1)
    (folder / "times.json").write_text(json.dumps(times))
