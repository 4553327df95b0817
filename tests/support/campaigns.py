"""Small campaigns, laid out as a recorder saves them."""

import csv

from handmade import envi, scene, view

WAVELENGTHS = "wavelength = {" + ", ".join(str(8 + band / 3) for band in range(12)) + "}"


def header(time=None, tint=None):
    when = f"acquisition date = 2024-06-01\nstart time = {time}:00" if time else ""
    return "\n".join([WAVELENGTHS, when, f"tint = {tint}" if tint else ""])


def line(path, seed=5, lines=96, **keys):
    path.parent.mkdir(parents=True, exist_ok=True)
    return envi(path, scene(lines, seed), header(**keys))


def references(folder, cold="T2_a.raw", warm="T1_a.raw", seed=1, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    return (
        envi(folder / cold, view(1000, seed=seed), header(**keys)),
        envi(folder / warm, view(4000, seed=seed + 1), header(**keys)),
    )


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return {row["input"]: row for row in csv.DictReader(file)}


def column(folder, name):
    return {key: row[name] for key, row in summary(folder).items()}


def hidden(folder):
    return list(folder.rglob(".*"))
