"""A thermal flight that shares no code with `simulate`, and differs from it where it can.

Its ground is smooth random mixtures, its noise grows with the signal, its plume has sharp edges,
its road has one temperature, and a fifth of its blinkers have three levels.
"""

from types import SimpleNamespace

import numpy as np
from rasters import write_frames
from scipy import ndimage

COLD, WARM = 278.0, 318.0


def planck(um, kelvin):
    return 1.191042972e8 / (um**5 * np.expm1(14387.769 / (um * kelvin)))


def telegraph(rng, frames, duty, run):
    on, series = rng.random() < duty, []
    while len(series) < frames:
        series += [on] * rng.geometric(min(1, 1 / run if on else duty / (run * (1 - duty))))
        on = not on
    return np.array(series[:frames])


def ground(rng, um, lines, samples):
    def field(width):
        values = ndimage.gaussian_filter(rng.normal(size=(lines, samples)), width)
        return values / values.std()

    dips = np.exp(
        -(((um - rng.uniform(8, 12, (16, 3, 1))) / rng.uniform(0.1, 0.5, (16, 3, 1))) ** 2)
    )
    materials = 0.98 - (dips * rng.uniform(0, 0.12, (16, 3, 1))).sum(1)
    fractions = np.exp(4 * np.stack([field(9) for _ in materials[1:]], -1))
    emissivity = fractions / fractions.sum(-1, keepdims=True) @ materials[1:]
    kelvin = 300 + 4 * field(15) + field(1)
    road, fires, plume = np.zeros((3, lines, samples), bool)
    road[:, samples // 4] = True
    emissivity[road], kelvin[road] = materials[0], 315
    fires[rng.integers(lines, size=20), rng.integers(samples, size=20)] = True
    kelvin[fires] = rng.uniform(350, 450, fires.sum())
    plume[lines // 5 : lines // 5 * 4, samples // 2 : samples // 2 + 15] = True
    clear = 0.92 - 0.5 * rng.random(len(um)) ** 5
    air = planck(um, 282)
    leaving = emissivity * planck(um, kelvin[..., None]) + (1 - emissivity) * (1 - clear**2) * air
    radiance = clear * leaving + (1 - clear) * air
    band = len(um) // 2
    radiance[plume, band] *= 0.95
    return radiance.transpose(0, 2, 1), road, fires, plume, band


def make(folder, seed, lines=600, bands=64, samples=120, frames=128):
    rng = np.random.default_rng(seed)
    um, plane = np.linspace(8, 12, bands), (bands, samples)
    truth, road, fires, plume, band = ground(rng, um, lines, samples)
    gain = 250 * rng.normal(1, 0.04, plane) * rng.normal(1, 0.01, samples)
    offset = rng.normal(1500, 120, plane) + rng.normal(0, 60, samples)
    sigma = (planck(um, 300.075) - planck(um, 299.925))[:, None] * rng.uniform(0.8, 1.2, plane)
    kind = rng.choice(7, plane, p=[0.978, *[0.0024] * 5, 0.01])
    response = np.select([kind == 1, kind == 2, kind == 3, kind == 4], [0, 0, 0.55, -0.3], 1)
    offset = np.select([kind == 2, kind == 4], [14000, 6000], offset)
    blinkers = [
        (
            b,
            s,
            rng.uniform(4, 40) * rng.choice([-1, 1]),
            rng.uniform(0.02, 0.35),
            rng.uniform(1, 30),
        )
        for b, s in np.argwhere(kind == 6)
    ]

    def record(name, radiance, reference):
        noise = sigma * np.sqrt(0.5 + 0.5 * radiance / planck(um, 300)[:, None])
        signal = radiance * response + rng.normal(size=radiance.shape) * noise * np.where(
            kind == 5, 3.5, 1
        )
        blinks = np.zeros(radiance.shape, bool)
        for number, (b, s, step, duty, run) in enumerate(blinkers[:: 1 + reference]):
            state = telegraph(rng, len(signal), duty, run).astype(int)
            if number * (1 + reference) % 5 == 0:
                state += state * telegraph(rng, len(signal), 0.4, run)
            signal[:, b, s] += state * step * sigma[b, s]
            blinks[:, b, s] = state
        counts = np.clip(np.rint(signal * gain + offset), 0, 16383).astype(np.uint16)
        return write_frames(folder / f"{name}.bsq", counts), blinks

    scene, blinks = record("scene", truth, False)
    cold, warm = (
        record(
            f"at{kelvin:.0f}", np.broadcast_to(planck(um, kelvin)[:, None], (frames, *plane)), True
        )[0]
        for kelvin in (COLD, WARM)
    )
    np.savetxt(folder / "bands.txt", um)
    fixed = (kind > 0) & (kind < 6)
    parameters = {"INPUT": scene, "COLD": cold, "WARM": warm, "WAVELENGTHS": folder / "bands.txt"}
    return SimpleNamespace(
        parameters={**parameters, "COLD_TEMPERATURE": COLD, "WARM_TEMPERATURE": WARM},
        truth=truth,
        sigma=sigma,
        fixed=fixed,
        sound=kind == 0,
        blinks=blinks,
        good=~blinks & ~fixed,
        road=road,
        fires=fires,
        plume=plume,
        plume_band=band,
    )
