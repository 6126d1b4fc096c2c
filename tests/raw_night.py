"""A small raw night, in the working folder."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from conftest import SMALL, day

from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame

CHIP = Ccd(replace(SMALL, fwhm_px=2.8), hot_pixels=0, cosmic_rays=0)
DARK_CURRENT = 6 * np.random.default_rng(0).integers(0, 12, CHIP.shape)
image = cache(lambda kind, seed=0: getattr(CHIP, kind)(seed))


def raw(name, pixels, days=0.0, **cards):
    Path(name).parent.mkdir(exist_ok=True)
    return write_frame(Path(f"{name}.fits"), pixels.astype(np.uint16), day(days), **cards)


def raw_arc(name="arc", days=0.0, **cards):
    return raw(name, image("arc"), days, **cards)


def flat(name="flat", days=0.1, **cards):
    return raw(name, image("flat"), days, IMAGETYP="Flat Field", **cards)


def dark(name="dark", days=0.2, **cards):
    return raw(name, 1000 + DARK_CURRENT, days, IMAGETYP="Dark Frame", **cards)


def raw_star(name="star", days=0.05, **cards):
    return raw(name, image("star") + DARK_CURRENT, days, IMAGETYP="OBJECT", **cards)
