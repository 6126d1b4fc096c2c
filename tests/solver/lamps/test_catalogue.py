"""Any built-in lamp is found, named and compared."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from conftest import arc, errors_px, run

from calarchive import Archive, BadRequest, Settings
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import solve
from calarchive.solver.lamps.catalogue import built_in

NEAR_INFRARED = Spectrograph(m0=16, rows=10, pixels=2048, scale_angstrom=2.7e5, tan_blaze=1.1, ranges_per_row=1.3)
RED = Spectrograph(m0=12, rows=9, pixels=4096, scale_angstrom=1.15e5, tan_blaze=1.0, ranges_per_row=1.3)


@pytest.mark.parametrize(
    ("lamp", "optics"), [("OH", NEAR_INFRARED), ("ThAr", NEAR_INFRARED), ("NeXe", RED), ("Ar", RED)]
)
def test_the_lamp_is_found(lamp, optics):
    result = solve(optics.expose(lines=built_in(lamp)))
    assert result.line_list.name == f"built-in {lamp}"
    assert result.solution.m0 == optics.m0
    assert np.quantile(errors_px(result.solution, optics.wavelengths()), 0.99) < 0.6


def test_lamps_are_listed_and_named_in_any_spelling():
    assert {"ThAr", "OH", "Xe"} < {row["lamp"] for row in json.loads(run("lamps", "--format", "json").stdout)}
    assert Settings(lamp="xe + NE").lines.name == "built-in NeXe"
    with pytest.raises(BadRequest, match="no built-in lamp 'PtNe'"):
        Settings(lamp="PtNe")


def test_the_sky_is_a_calibration_only_if_someone_says_so_and_is_compared_with_a_lamp(tmp_path):
    sky = replace(NEAR_INFRARED, drift_m_s=2000).expose(lines=built_in("OH"))
    silent = arc(tmp_path, 1, flux=sky, IMAGETYP="")
    with Archive() as archive:
        archive.ingest(arc(tmp_path, 0, flux=NEAR_INFRARED.expose()))
        assert "OH sky" in archive.ingest(silent).files[0].message
        archive.ingest(silent, settings=Settings(lamp="OH"))
        archive.ingest(arc(tmp_path, 2, flux=sky + 1, IMAGETYP="SKY", OBSCLASS="partnerCal"))
        drift = archive.drift()
        assert drift.source.tolist() == ["ThAr", "OH", "OH"]
        assert (drift.status == "accepted").all()
        assert abs(drift.drift_m_s[1] - 2000) < 3 * drift.drift_err_m_s[1] < 300


def test_an_immersion_grating_is_never_numbered_as_one_in_air(corpus):
    flux = fits.getdata(corpus / "lamps" / "frames" / "igrins_h_sky.fits")
    blind = solve(flux, built_in("OH"))
    assert (blind.solution.m0, blind.diagnostics["m0_choices"]["m0"][0]) == (0, 98)
    assert solve(flux, m0=98).solution.m0 == 98


@pytest.mark.parametrize(
    ("name", "hint"),
    [(name, None) for name in ("salt_red", "winered_y", "esi", "xshooter_nir", "tanspec", "ird_h")]
    + [("igrins_h", 98), ("bfosc", 8)],
)
def test_real_frames(corpus, name, hint):
    solution = solve(fits.getdata(corpus / "lamps" / "frames" / f"{name}.fits"), m0=hint).solution
    truth = pd.read_csv(corpus / "lamps" / "truth" / f"{name}.csv")
    miss_px = abs((solution.wavelength(truth.row, truth.pixel) - truth.lab) / truth.step)
    assert (miss_px < 2).mean() > 0.9
    assert (solution.orders[truth.row] == truth.order).all()
