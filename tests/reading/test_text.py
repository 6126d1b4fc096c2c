"""Text files give the same result however they were saved."""

import contextlib
import gzip
from pathlib import Path

import numpy as np
import pytest

from calarchive import FileError, read_line_list
from calarchive.reading.profiles.profile import load_profile
from calarchive.reading.read import read_frame
from calarchive.solver import LineList
from calarchive.solver.model.medium import from_vacuum

WAVES = np.sort(np.random.default_rng(0).uniform(4000, 7000, 40)).round(4)
STRENGTHS = np.arange(40) % 7 * 100 + 10


def rows(form):
    return "".join(
        form.format(i=i, w=w, nm=w / 10, um=w / 1e4, s=s) + "\n"
        for i, (w, s) in enumerate(zip(WAVES, STRENGTHS, strict=True))
    )


PLAIN = "wavelength (Å),intensity\n" + rows("{w:.4f},{s}")
SAVED = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.encode("cp1252"),
    "mac": PLAIN.replace("\n", "\r").encode("mac-roman"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "spaces and decimal commas": ("lambda intensity\n" + rows("{w:.4f} {s}").replace(".", ",")).encode(),
    "quoted": ('"Wavelength","Intensity"\n' + rows('"{w:,.4f}","{s}"')).encode(),
    "thousands": ("wave;flux\n" + rows("{w:,.4f};{s}").translate({44: ".", 46: ","})).encode(),
    "a line commented out": PLAIN.replace("\n", "\n#3999.1,5\n", 1).encode(),
    "title, comments and blank rows": (
        "Our lamp, 2019 edition\n\n# do not edit\n" + PLAIN.replace("0\n", "0 # ok\n,\n\n", 3)
    ).encode(),
    "capitals and an index": (",WAVELENGTH,INTENSITY\n" + rows("{i},{w:.4f},{s}")).encode(),
    "commented header": ("# n wave amplitude\n" + rows("{i} {w:.4f} {s}")).encode(),
    "pipes": ("| ion | wave | amplitude |\n" + rows("| Th I | {w:.4f} | {s} |")).encode(),
    "a row of units": ("wave,flux\nnm,adu\n" + rows("{nm:.5f},{s}")).encode(),
    "nm": ("wave,flux\n" + rows("{nm:.5f},{s}")).encode(),
    "µm": ("wave [µm],flux\n" + rows("{um:.8f},{s}")).encode("latin-1"),
    "unsorted and repeated": "\n".join(
        [PLAIN.split("\n")[0], *PLAIN.split("\n")[:0:-1], *PLAIN.split("\n")[1:9]]
    ).encode(),
}


def written(content, name="list.txt"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize("form", SAVED)
def test_a_line_list_however_it_is_saved(form):
    lines = read_line_list(written(SAVED[form]), medium="vacuum")
    np.testing.assert_allclose(lines.wavelength, WAVES, rtol=1e-13)
    assert lines.strength.tolist() == STRENGTHS.tolist()


@pytest.mark.parametrize(
    "form", ["{w:.4f}", "{i} {w:.4f}", "{w:.4f} ThI", "{i},{w:.4f}", "{w:.4f},{s}", "ArII {w:.4f}"]
)
@pytest.mark.parametrize("comma", [False, True])
def test_a_list_with_no_header(form, comma):
    text = rows(form).replace(",", ";").replace(".", ",") if comma else rows(form)
    np.testing.assert_array_equal(read_line_list(written(text), medium="vacuum").wavelength, WAVES)


@pytest.mark.parametrize(
    ("text", "medium", "cause"),
    [
        (PLAIN, None, "air or vacuum"),
        ("wave_air\n" + rows("{w}"), "vacuum", "is in air"),
        (rows("{w:.4f} {nm:.4f}"), "air", "columns 1, 2; choose with --lines-column"),
        ("\n".join(map(str, np.linspace(1500.1, 5000, 30))), "air", "Å or nm"),
        (PLAIN.replace(f"{WAVES[5]:.4f}", "5O12.3"), "air", "line 7"),
        ("wave,sigma,flux\n#DIV/0!,0.1,5\n" + rows("{w},0.1,{s}"), "air", "line 2: '#DIV/0!'"),
        (PLAIN + "1,2,3,4\n", "air", "line 42 has 4 columns"),
        ("wave\n5000.1\n5001.2\n", "air", "at least 10"),
        ("just some words\n", "air", "no table"),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_or_wrong_is_named(text, medium, cause):
    with pytest.raises(FileError, match=f"list.txt: .*{cause}"):
        read_line_list(written(text), medium=medium)


def test_a_comma_in_a_whole_number_is_no_decimal_mark_where_the_file_uses_points():
    lines = read_line_list(written("wave\tflux\n" + rows("{w}\t{s},000")), medium="vacuum")
    assert lines.strength.tolist() == (1000 * STRENGTHS).tolist()


def test_the_header_or_an_option_settles_the_column_and_the_medium():
    both = "air,vacuum\n" + "".join(f"{from_vacuum(w, 'air'):.7f},{w}\n" for w in WAVES)
    for options in ({}, {"medium": "air"}, {"column": 1}, {"column": "Vacuum"}):
        np.testing.assert_allclose(read_line_list(written(both), **options).wavelength, WAVES, rtol=1e-10)


@pytest.mark.parametrize(("true", "declared"), [("air", "vacuum"), ("vacuum", "air")])
def test_a_thar_list_in_the_other_medium_is_refused(true, declared):
    thar = LineList.thar()
    np.savetxt("list.txt", from_vacuum(thar.wavelength[thar.strength > 3000][::8], true), fmt="%.3f")
    with pytest.raises(FileError, match=f"give --lines-medium {true}"):
        read_line_list("list.txt", medium=declared)
    assert len(read_line_list("list.txt", medium=true)) > 50


@pytest.mark.parametrize(
    ("name", "medium", "count", "first"),
    [
        ("ThAr_atlas_ESO.txt", "air", 2455, 2769.6597),
        ("NIST_air_IRlines.txt", "air", 3700, 9004.2413),
        ("linelist.csv", "vacuum", 13235, 3500.4771),
        ("lovis.txt", "vacuum", 8442, 3785.6505),
    ],
)
def test_published_lists(corpus, name, medium, count, first):
    lines = read_line_list(corpus / "lines" / name, medium=medium)
    assert (len(lines), lines.wavelength[0]) == (count, pytest.approx(first, abs=1e-4))


@pytest.mark.parametrize(
    "text",
    [
        "order,pixel,flux\n0,1.5,9\n1,2.25,8\n",
        "Lines\r\n;Flux;PIXEL;Row\r\n0;8;2,25;1\r\n;;;\r\n1;9;1,5;0\r\n2;9;1,5;0\r\n",
    ],
)
def test_a_table_of_lines_however_it_is_saved(text):
    peaks = read_frame(written(text.encode("utf-16"), "lines.csv")).channels[0].array.peaks
    assert (peaks.row.tolist(), peaks.pixel.tolist(), peaks.flux.tolist()) == ([0, 1], [1.5, 2.25], [9, 8])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_however_it_is_saved(encoding):
    text = 'instrument = "Ondřejov"\r\n[match]\r\nINSTRUME = "OES"\r\n'.replace("ř", "é")
    assert load_profile(Path(written(text.encode(encoding), "own.toml"))).instrument == "Ondéejov"


@pytest.mark.parametrize("seed", range(6))
def test_mangled_text_is_read_or_refused_but_never_crashes(seed):
    rng = np.random.default_rng(seed)
    samples = [*SAVED.values(), ("order,pixel,flux\n" + rows("{i},{nm},{s}")).encode()]
    refused = 0
    for _ in range(80):
        content = bytearray(samples[rng.integers(len(samples))])
        for place in rng.integers(len(content), size=rng.integers(1, 6)):
            content[place : place + rng.integers(3)] = rng.choice(
                [b",", b"\n", b'"', b"e999", b"-", b"\xff", b";", b" "]
            )
        name = written(bytes(content[: rng.choice([len(content), rng.integers(1, 200)])]))
        with contextlib.suppress(FileError):
            read_frame(name)
        try:
            assert np.isfinite(read_line_list(name, medium="air").wavelength).all()
        except FileError as error:
            assert str(error).startswith(name)
            refused += 1
    assert 0 < refused < 80


@pytest.mark.parametrize(
    "header",
    [
        "vacuum_wavelength,intensity,uncertainty_m_s\n-,-,s\n",
        "vacuum_wavelength,intensity,uncertainty_m_s\nÅ,counts,m/s\n",
        "Vacuum Wavelength,Intensity,Uncertainty M S\n",
        "Vacuum Wavelength,Intensity,Uncertainty (m/s)\n",
    ],
)
def test_strengths_and_uncertainties_are_read_under_any_heading(header):
    lines = read_line_list(written(header + rows("{w},{s},25")))
    assert (lines.strength.tolist(), set(lines.uncertainty_m_s)) == (STRENGTHS.tolist(), {25})


def test_a_column_that_is_not_used_is_named(caplog):
    with caplog.at_level("INFO", "calarchive"):
        read_line_list(written("vacuum_wavelength,oomph\n" + rows("{w},{s}")))
    assert "oomph are not used" in caplog.text


def test_a_line_in_the_far_ultraviolet_does_not_spoil_the_list():
    lines = read_line_list(written("wavelength_vacuum_angstrom\n802.859\n" + rows("{w}")))
    np.testing.assert_array_equal(lines.wavelength, WAVES)


def test_a_profile_of_nested_brackets_gets_one_line():
    with pytest.raises(FileError, match=r"deep.toml: .*nested too deeply"):
        load_profile(Path(written("a = " + "[" * 5000 + "]" * 5000, "deep.toml")))


def test_cells_that_are_lost_are_named(caplog):
    with caplog.at_level("INFO", "calarchive"):
        read_line_list(written("vacuum_wavelength,uncertainty_m_s\n" + rows("{w},about 25")))
    assert "40 cells of column 2 are not used" in caplog.text
    with pytest.raises(FileError, match="line 2: a quoted cell runs on"):
        read_line_list(written('vacuum_wavelength,ion,flux\n3999.1,"Th,5\n' + rows('{w},"ThI",{s}')))
