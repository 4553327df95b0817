"""ENVI files written byte by byte, and small recordings with known faults."""

from pathlib import Path

import numpy as np

from blindpix.engine.feedback import Feedback
from blindpix.engine.job import Job

TYPE_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
DEAD, HOT = (3, 7), (8, 15)  # band index, sample


def envi(path, frames, keys="", *, interleave="bil", order="<", offset=0, header=None):
    """Write (line, band, sample) values. `keys` is further text for the header."""
    path = Path(path)
    stored = frames.transpose({"bil": (0, 1, 2), "bsq": (1, 0, 2), "bip": (0, 2, 1)}[interleave])
    path.write_bytes(b"\xff" * offset + stored.astype(frames.dtype.newbyteorder(order)).tobytes())
    lines, bands, samples = frames.shape
    Path(header or path.with_suffix(".hdr")).write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = {offset}\n"
        f"data type = {TYPE_CODES[frames.dtype.str[1:]]}\ninterleave = {interleave}\n"
        f"byte order = {int(order == '>')}\n{keys}\n",
        encoding="utf-8",
    )
    return path


def numbers(shape=(5, 3, 4), dtype="u2", seed=0):
    """Random values over the whole range of a type."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return (rng.normal(size=shape) * 1e4).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)


def view(level, lines=40, seed=0, plane=(12, 24)):
    """Counts from one detector with a dead and a hot element. `level` broadcasts to the frames."""
    detector, rng = np.random.default_rng(99), np.random.default_rng(seed)
    gain, offset = detector.normal(1, 0.02, plane), detector.normal(1000, 20, plane)
    frames = level * gain + offset + rng.normal(0, 3, (lines, *plane))
    frames[:, DEAD[0], DEAD[1]], frames[:, HOT[0], HOT[1]] = 300, 12000
    return np.rint(frames).astype("u2")


def scene(lines=96, seed=5, plane=(12, 24)):
    """The same detector's view of smooth ground."""
    line, band, sample = np.ogrid[:lines, : plane[0], : plane[1]]
    ground = 2500 + 400 * np.sin(line / 7 + sample / 9) * (1 + band / 30) + 20 * band
    return view(ground, lines, seed, plane)


def copy(source, output, flags=None, **options):
    """Pass a recording through the reader and the writer, and return the results."""
    outputs = {"OUTPUT": output, "OUTPUT_FLAGS": flags}
    with Job("copy", inputs={"INPUT": source}, outputs=outputs, **options) as job:
        job.save(job.source("INPUT"))
    return job.results


def contents(folder):
    """Every file below a folder, hidden ones too, with its bytes."""
    return {p: p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


class Log(Feedback):
    """Keeps what a job says, and cancels it once progress passes `cancel_at`."""

    def __init__(self, cancel_at=None):
        self.lines, self.warnings, self.steps, self.cancel_at = [], [], [], cancel_at

    def progress(self, percent):
        self.steps.append(percent)

    def info(self, text):
        self.lines.append(text)

    def warn(self, text):
        self.warnings.append(text)

    def cancelled(self):
        return self.cancel_at is not None and max(self.steps, default=0) >= self.cancel_at


def save_mask(path, codes, layout="pushbroom"):
    """Write a Blindpix mask."""
    with Job("detect", outputs={"OUTPUT": path}, layout=layout) as job:
        job.save_mask(np.asarray(codes, "u2"))
    return path
