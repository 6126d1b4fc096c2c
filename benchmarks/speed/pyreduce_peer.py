"""Reduce the eShel night with PyReduce, from its biases to its optimal extraction. It runs in PyReduce's environment.

python pyreduce_peer.py NIGHT OUT.npz
"""

import sys
from pathlib import Path

import numpy as np
from pyreduce.configuration import get_configuration_for_instrument
from pyreduce.instruments.common import create_custom_instrument
from pyreduce.reduce import Bias, Flat, NormalizeFlatField, OrderTracing, ScienceExtraction

# PyReduce does not know this camera, and its defaults find too few of the orders.
CAMERA = {"gain": 1, "readnoise": 10, "dark": 0, "sky": 0, "exposure_time": "EXPTIME", "date": "DATE-OBS"}
TRACING = {"manual": False, "noise": 30, "min_cluster": 2000, "filter_size": 20, "border_width": 4, "degree": 4}


def main(night: Path, out: Path) -> None:
    camera = create_custom_instrument("eshel", extension=0)
    camera.info.update(CAMERA)
    settings = get_configuration_for_instrument("pyreduce", plot=False)
    settings["orders"].update(TRACING)
    common = camera, "", "", "", str(out.parent), None
    files = {kind: sorted(map(str, night.glob(f"{kind}*"))) for kind in ("bias", "flat", "51Peg")}
    bias = Bias(*common, **settings["bias"]).run(files["bias"], None)
    flat = Flat(*common, **settings["flat"]).run(files["flat"], bias, None)
    orders = OrderTracing(*common, **settings["orders"]).run(files["flat"], None, bias)
    normalised = NormalizeFlatField(*common, **settings["norm_flat"]).run(flat, orders, None, (None, None))
    science = ScienceExtraction(*common, **settings["science"])
    spectra = []
    for star in files["51Peg"]:  # it has no step for darks, so each star's dark is given to it as a bias
        dark = Bias(*common, **settings["bias"]).run([star.replace("51Peg", "dark")], None)
        spectra += science.run([star], dark, orders, normalised, (None, None), None, None)[1]
    np.savez(out, flux=[np.ma.filled(each, np.nan) for each in spectra], traces=orders[0])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
