"""A clean simulated camera and its traces, for the tests of the raw reduction on arrays."""

from dataclasses import replace
from functools import cache

import numpy as np
from conftest import CCD

from calarchive.solver.detector.defects import with_bad_columns
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.pedestal import level
from calarchive.solver.extraction.rows import extract
from calarchive.solver.raw import trace_flat

CLEAN = replace(CCD, hot_pixels=0, cosmic_rays=0, scattered=0, margin_px=30)
light = cache(lambda: CLEAN.light(np.full(CLEAN.wavelengths().shape, 5000.0)))
traces = cache(lambda: trace_flat(Image.of(CLEAN.flat())))


def levelled(counts, ceiling=None):
    return level(Image.of(counts, ceiling))


def extracted(image):
    image = level(image) if isinstance(image, Image) else levelled(image)
    return extract(with_bad_columns(image, 20), traces(), line_px=2.8)


def places(flags, bit):
    return sorted(set(np.nonzero(flags & bit)[1].tolist()))
