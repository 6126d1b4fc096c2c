"""Random raw formats, judged at every pixel against their optics; and images that are no échelle arc.

python -m benchmarks.solver.raw [FORMATS [OTHER_IMAGES]]
"""

import sys
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

from calarchive.simulation.ccd import Ccd
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import LineList, Result, solve
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.pedestal import level
from calarchive.solver.raw import Extracted, solve_raw
from calarchive.solver.tracing.appearance import SPOTS, appearance

FEEDS = ("fibre", "two fibres", "slit")
OTHERS = ("bias", "dark", "flat", "star", "sky", "long-slit arc", "long-slit star", "random lamp")


def any_ccd(rng: np.random.Generator, feed: str) -> Ccd:
    m0, red = int(rng.integers(28, 110)), rng.uniform(5500, 8500)
    gap = float(np.exp(rng.uniform(np.log({"fibre": 5, "two fibres": 11, "slit": 10}[feed]), np.log(60))))
    rows = int(min(rng.integers(10, 50), m0 * (red / 3700 - 1), 900 / gap))
    camera = {"distortion": rng.normal(0, 0.004), "rotation_rad": rng.normal(0, 0.01), "prism": rng.random() < 0.5}
    pixels, ranges = int(rng.choice([1024, 1536, 2048])), rng.uniform(0.8, 1.6)
    optics = Spectrograph(m0, rows, pixels, m0 * red, ranges, fwhm_px=rng.uniform(2.2, 4.5), **camera)
    blur = (
        rng.uniform(2, min(gap / (4.4 if feed == "two fibres" else 2.1), 6)) if feed != "slit" else rng.uniform(1.5, 3)
    )
    return Ccd(
        optics,
        gap,
        blur,
        slit_px=rng.uniform(0.4, 0.85) * gap - 1 if feed == "slit" else 0,
        tilt=rng.uniform(-0.3, 0.3) if feed == "slit" else 0,
        fibres=((0, 0), (rng.uniform(0.4, 0.5) * gap, rng.uniform(-4, 4)))[: 1 + (feed == "two fibres")],
        smile=rng.uniform(-0.12, 0.12),
        slope=rng.normal(0, 0.03),
        margin_px=rng.uniform(0.7, 3) * gap + 5,
        pedestals=tuple(rng.uniform(300, 1500, rng.choice([1, 2, 4]))),
        overscan=int(rng.choice([0, 32])),
        scattered=rng.uniform(0, 0.2),
        hot_pixels=10 ** rng.uniform(-5, -3),
        cosmic_rays=int(rng.integers(100)),
    )


def solved(image: np.ndarray) -> Extracted | None:
    frame = level(Image.of(image))
    looks = appearance(frame)
    made = solve_raw(frame, looks, None, partial(solve, rigid=True)) if looks.kind == SPOTS else None
    return made if made and isinstance(made.answer, Result) else None


def judged(ccd: Ccd, centres: np.ndarray, wavelengths: np.ndarray, orders: np.ndarray) -> str:
    """Wrong has over 0.2% of its wavelengths off by 2 px, or on no order. Solved has 85% of what is on the chip."""
    true_y, truth = (each.reshape(-1, ccd.optics.pixels) for each in (ccd.centres(), ccd.wavelengths()))
    centres, wavelengths = centres[:, : truth.shape[1]], wavelengths[:, : truth.shape[1]]
    given = np.isfinite(wavelengths)
    rows = np.array([np.nansum(abs(true_y - y), axis=1).argmin() for y in centres])
    off = (abs(wavelengths - truth[rows]) > 2 * np.gradient(truth[rows], axis=1)) | (
        abs(centres - true_y[rows]) > max(2, ccd.slit_px / 4)
    )
    if off[given].mean() > 0.002:
        return "WRONG"
    if ((orders != np.repeat(ccd.optics.orders, len(ccd.fibres))[rows]) & (orders > 0) & given.any(axis=1)).any():
        return "MISNUMBERED"
    return "solved" if given.sum() >= 0.85 * ((true_y > 0) & (true_y < ccd.shape[0])).sum() else "partial"


def verdict(seed: int) -> tuple[str, str]:
    rng, feed = np.random.default_rng(seed), FEEDS[seed % len(FEEDS)]
    ccd = any_ccd(rng, feed)
    down, along = (slice(None, None, step) for step in rng.choice([1, -1], 2))
    image = ccd.arc(seed, brightness=10 ** rng.uniform(-0.7, 0.7) * (1 + ccd.slit_px / 4))[down, along]
    made = solved(image.T if rng.random() < 0.5 else image)
    if made is None or not isinstance(made.answer, Result):
        return feed, "refused"
    centres, solution = made.traces.on_chip()[:, along], made.answer.solution
    centres = centres if down.step == 1 else len(image) - 1 - centres
    return feed, judged(ccd, centres, solution.wavelengths()[:, along], solution.orders)


def other_image(seed: int) -> tuple[str, np.ndarray]:
    rng, kind = np.random.default_rng([seed, 1]), OTHERS[seed % len(OTHERS)]
    ccd = any_ccd(rng, FEEDS[seed % len(FEEDS)])
    light, y = np.zeros(ccd.shape), np.arange(ccd.shape[0])[:, None]
    if kind in ("flat", "star"):
        return kind, ccd.flat(seed) if kind == "flat" else ccd.star(seed, snr=10 ** rng.uniform(1.3, 2.3))
    if kind == "random lamp":
        lamp = LineList.of(rng.uniform(3000, 10000, 8000), medium="vacuum", strength=rng.lognormal(5, 1.8, 8000))
        return kind, ccd.arc(seed, lines=lamp)
    if kind == "sky":
        stars = rng.integers(light.size, size=int(10 ** rng.uniform(2, 3.7)))
        light.ravel()[stars] = rng.lognormal(9, 1.5, len(stars))
        light = gaussian_filter(light, rng.uniform(1, 3)) + 200
    elif kind == "long-slit arc":
        spectrum = lamp_spectrum(np.linspace(5000, 5000 + rng.uniform(60, 900), ccd.shape[1])[None])[0] / 10
        x = np.arange(ccd.shape[1])
        light = np.interp(x + rng.uniform(0, 15) * (2 * y / len(y) - 1) ** 2, x, spectrum)
    elif kind == "long-slit star":
        light = 3000 * np.exp(-(((y - len(y) / 2 - 0.01 * np.arange(ccd.shape[1])) / 3) ** 2)) + 20
    return kind, replace(ccd, hot_pixels=5e-3 if kind == "dark" else ccd.hot_pixels).read_out(
        None if kind == "bias" else light, seed
    )


def main(formats: int = 1000, others: int = 200) -> None:
    threadpool_limits(1)
    verdicts = [verdict(seed) for seed in range(formats)]
    for feed in FEEDS:
        print(f"{feed:11}", dict(Counter(said for each, said in verdicts if each == feed)))
    print({seed: said for seed, (_, said) in enumerate(verdicts) if said != "solved"}, flush=True)
    seen = Counter(
        (kind, appearance(level(Image.of(image))).kind, "ACCEPTED" if solved(image) else "refused")
        for kind, image in map(other_image, range(others))
    )
    for (kind, looks, said), count in sorted(seen.items()):
        print(f"{kind:15} seems {looks:19} {said} {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
