"""Calibrate the eShel night with PyReduce from our list of lines, and read our products with it.

It runs in PyReduce's environment, for `benchmarks.consumers`:

python pyreduce_both_ways.py calibrate NIGHT LINES.npz    writes peer.npz, and PyReduce's own arc and star
python pyreduce_both_ways.py read PRODUCT EXTENSION       writes read.npy
"""

import sys
from pathlib import Path

import numpy as np
from pyreduce import echelle, reduce
from pyreduce.configuration import get_configuration_for_instrument
from pyreduce.instruments.common import create_custom_instrument
from pyreduce.wavelength_calibration import LineList
from speed.pyreduce_peer import CAMERA, TRACING

# At R = 10,000 no line is centred to PyReduce's usual 100 m/s. Its shift of each order compares the wrong rows unless
# its first trace is the list's first row.
WAVECAL = {"threshold": 2000, "degree": [4, 8], "element": None, "shift_window": 0}


def calibrate(night: str, lines: str) -> None:
    camera = create_custom_instrument("eshel", extension=0)
    camera.info.update(CAMERA)
    settings = get_configuration_for_instrument("pyreduce", plot=False)
    common = camera, "", "", "", ".", None
    files = {kind: sorted(map(str, Path(night).glob(f"{kind}*"))) for kind in ("bias", "flat", "comp-0003", "51Peg")}
    bias, flat = reduce.Bias(*common, **settings["bias"]).run(files["bias"], None), (None, None)
    orders = reduce.OrderTracing(*common, **settings["orders"] | TRACING).run(files["flat"], None, bias)
    extraction = settings["wavecal_master"] | {"norm_scaling": "none", "collapse_function": "sum"}
    arc = reduce.WavelengthCalibrationMaster(*common, **extraction).run(
        files["comp-0003"], orders, None, flat, bias, flat
    )
    step = reduce.WavelengthCalibrationFinalize(*common, **settings["wavecal"] | WAVECAL)
    wave, _, used = step.run(arc, LineList.load(lines))
    used = used.data[used["flag"] & (used["order"] < len(wave))]
    np.savez("peer.npz", wave=wave, traces=orders[0], rows=used["order"], pixels=used["posm"])
    science = reduce.ScienceExtraction(
        *common,
        **settings["science"] | {"norm_scaling": "none", "extraction_method": "arc", "collapse_function": "sum"},
    )
    heads, spectra, errors, *_ = science.run(files["51Peg"][:1], bias, orders, flat, flat, None, None)
    echelle.save("star.ech", heads[0], spec=np.ma.filled(spectra[0], 0), sig=np.ma.filled(errors[0], 0), wave=wave)


def read(product: str, extension: str) -> None:
    np.save(
        "read.npy",
        np.ma.filled(
            echelle.read(product, extension=int(extension) if extension.isdecimal() else extension).wave, np.nan
        ),
    )


if __name__ == "__main__":
    {"calibrate": calibrate, "read": read}[sys.argv[1]](*sys.argv[2:])
