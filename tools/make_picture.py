"""Draw the README's picture from the demo: python tools/make_picture.py build/demo docs/night.png"""

import sys
from pathlib import Path

import numpy as np
from astropy.io import fits
from matplotlib.figure import Figure


def main(demo: Path, output: Path) -> None:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("as;ww;mm", height_ratios=(1.2, 1, 1))
    product = fits.open(demo / "star_calibrated.fits")
    for panel, name, title in (("a", "thar", "a raw arc"), ("s", "star", "a raw star, and the traces")):
        image = fits.getdata(demo / "raw" / f"{name}.fits").astype(float)
        light = np.sqrt(np.maximum(image - np.quantile(image, 0.2), 0))
        panels[panel].imshow(light, "gray", vmax=np.quantile(light, 0.995), origin="lower", aspect="auto")
        panels[panel].set(title=title, xticks=(), yticks=())
    panels["s"].plot(product["TRACE"].data.T, color="#56b4e9", linewidth=0.4, scalex=False, scaley=False)
    panels["w"].plot(product["WAVE"].data[6:11].T, product["FLUX"].data[6:11].T, linewidth=0.6)
    panels["w"].set(title="five of its calibrated orders", xlabel="vacuum wavelength [Å]", ylabel="counts")
    flux, header = fits.getdata(demo / "star_calibrated_1d.fits", header=True)
    panels["m"].plot(header["CRVAL1"] + header["CDELT1"] * np.arange(len(flux)), flux, color="#0072B2", linewidth=0.3)
    panels["m"].set(title="all of them, merged", xlabel="barycentric vacuum wavelength [Å]", ylabel="counts")
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
