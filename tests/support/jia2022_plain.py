"""Jia et al. (2022), equation by equation and pixel by pixel, with the manual's corrections."""

import math

import numpy as np
from scipy import ndimage

LENGTH = 15
OFFSETS = [(r, c) for r in (-1, 0, 1) for c in (-1, 0, 1)]


def facet_estimate(image, i, j):
    """Eq. 2 and 4."""

    def k(polynomial):
        top = sum(polynomial(r, c) * image[i + r, j + c] for r, c in OFFSETS)
        return top / sum(polynomial(r, c) ** 2 for r, c in OFFSETS)

    return k(lambda r, c: 1) - 2 / 3 * (
        k(lambda r, c: r * r - 2 / 3) + k(lambda r, c: c * c - 2 / 3)
    )


def deviation(image, i, j, background):
    """Eq. 6."""
    top = sum(abs(image[i + r, j + c] - facet_estimate(image, i + r, j + c)) for r, c in OFFSETS)
    return top / sum(abs(image[i + r, j + c] - background) for r, c in OFFSETS)


def is_winding(points):
    """Eq. 9."""
    directions = []
    for index, start in enumerate(points):
        for end in points[index + 1 :]:
            if math.dist(start, end) > math.sqrt(2) + 1e-9:
                directions.append(np.subtract(end, start))
                break
    if len(directions) <= 3:
        return True
    cosines = [a @ b / math.hypot(*a) / math.hypot(*b) for a, b in zip(directions, directions[1:])]
    return np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean() >= 30


def match(paths, centres, now):
    """Continue or begin a path, a dict of frame to place, for each centre."""
    paths = [{f: p for f, p in path.items() if f >= now - LENGTH} for path in paths]
    paths = [path for path in paths if path and now - max(path) <= 5]
    expected, reach = [], []
    for path in paths:
        first, last = min(path), max(path)
        velocity = np.subtract(path[last], path[first]) / max(last - first, 1)
        expected.append(path[last] + velocity * (now - last))
        reach.append(10 if first == now - 1 else 4 + math.hypot(*velocity) / 2)
    owners = []
    for centre in centres:
        k = min(range(len(expected)), key=lambda k: math.dist(expected[k], centre), default=None)
        if (
            k is None
            or math.dist(expected[k], centre) > reach[k]
            or min(centres, key=lambda other: math.dist(expected[k], other)) != centre
        ):
            k = len(paths)
            paths.append({})
        paths[k][now] = centre
        owners.append(paths[k])
    return paths, owners


def suppress(frames, least, c, forgetting, validated, direct, local):
    """Return the compensated frames and the last confidence. Candidates depart by `least`."""
    result, table, paths, detections = frames.copy(), {}, [], []
    for now, image in enumerate(frames):
        median = ndimage.median_filter(image, 3, mode="nearest")
        size = abs(image - median)
        labels, count = ndimage.label(size > least, np.ones((3, 3)))
        centres = ndimage.center_of_mass(size, labels, range(1, count + 1))
        paths, owners = match(paths, centres, now)
        detections.append(labels > 0)
        impulses = set()
        for i, j in set(table) | set(zip(*np.nonzero(labels))):
            value = table.get((i, j), 0)
            if labels[i, j]:
                window = image[i - 2 : i + 3, j - 2 : j + 3]
                rim = [*window[0], *window[4], *window[1:4, 0], *window[1:4, 4]]
                if deviation(image, i, j, np.median(rim) if local else image.mean()) >= 0.3:
                    impulses.add((i, j))
                static = sum(seen[i, j] for seen in detections[-LENGTH:]) / LENGTH >= 0.3
                path = [p for f, p in owners[labels[i, j] - 1].items() if f > now - LENGTH]
                blind = (i, j) in impulses and (static or is_winding(path))
                value = min(value + c, 1) if blind else max(value - c, 0)
            else:
                value *= forgetting
            table[i, j] = value
            if value <= c / 2:
                del table[i, j]
            if value + 1e-9 >= direct or (value + 1e-9 >= validated and (i, j) in impulses):
                result[now, i, j] = median[i, j]
    confidence = np.zeros(frames.shape[1:])
    for place, value in table.items():
        confidence[place] = value
    return result, confidence
