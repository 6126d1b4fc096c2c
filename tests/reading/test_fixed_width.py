"""Line lists as Fortran programs, the CDS and laboratories write them. The lists here are made up."""

import re
from pathlib import Path

import numpy as np
import pytest

from calarchive import FileError, read_line_list
from calarchive.reading.profiles.profile import load_profile
from calarchive.reading.read import read_frame
from calarchive.solver import LineList
from calarchive.solver.model.medium import C_M_S, from_vacuum

WAVES = np.sort(np.random.default_rng(0).uniform(8400, 12000, 30)).round(3)
STRENGTHS = [24263 if n % 7 == 0 or n == 29 else 5 + n * n % 90 for n in range(30)]
SPECIES = ["U I", "Ne I", "U II"] * 10
JOINED = [each.replace(" ", "") for each in SPECIES]


def rows(form, waves=WAVES):
    return "".join(
        form.format(
            w=w,
            nm=w / 10,
            air=float(from_vacuum(w, "air")),
            k=1e8 / w,
            inverse=1e8 / float(from_vacuum(w, "air")),
            s=STRENGTHS[n % 30],
            ion=SPECIES[n % 30],
            e="0.002" if n % 3 else "",
        )
        + "\n"
        for n, w in enumerate(waves)
    )


def read(text, **options):
    Path("list.txt").write_text(text, encoding="utf-8")
    return read_line_list("list.txt", **options)


def check(lines, waves=WAVES):
    np.testing.assert_allclose(lines.wavelength, waves, rtol=1e-9)
    assert lines.strength.tolist() == STRENGTHS


def thar(low, high):
    lines = LineList.thar()
    waves = lines.wavelength[(lines.strength > 200) & (lines.wavelength > low) & (lines.wavelength < high)]
    return waves[:: len(waves) // 30][:30]


@pytest.mark.parametrize("form", ["{nm:9.4f}{s:8.2f} ", "{nm:9.4f}{s:5d}", "{nm:9.4f}{s:8.2f}{s:8.2f} {e:5} {ion}"])
def test_numbers_that_fill_their_field_are_parted_from_the_one_before(form):
    """The first form is that of ESO's copy of the uranium list of Redman et al. (2011)."""
    check(read(rows(form), medium="vacuum"))


@pytest.mark.parametrize(("row", "line"), [(" 900.12324263.18\n", 1), (" 900.123424263.180\n", 31)])
def test_numbers_that_touch_in_another_place_are_refused(row, line):
    text = rows("{nm:9.4f}{s:8.2f}")
    with pytest.raises(FileError, match=f"line {line}: expected numbers"):
        read(row + text if line == 1 else text + row, medium="vacuum")


def test_a_piece_with_too_many_decimals_is_not_cut_off():
    with pytest.raises(FileError, match="line 1: expected numbers"):
        read("900.1234524263.18\n" + rows("{nm:9.4f}{s:8.2f}"), medium="vacuum")


def test_empty_cells_after_numbers_that_touch():
    text = "wave flux unc ion\n" + rows("{nm:9.4f}{s:8.2f} {e:5} {ion}")
    assert read(text, medium="vacuum").species.tolist() == JOINED


@pytest.mark.parametrize("header", ["ion flux wave", "Ion  Rel. int.  Ritz wavelength"])
def test_a_header_fits_though_names_or_species_hold_spaces(header):
    check(read(f"{header}\n" + rows("{ion} {s} {w:.3f}"), medium="vacuum"))


def test_a_header_that_does_not_fit_is_named(caplog):
    with caplog.at_level("INFO", "calarchive"):
        read("wave flux as we saw it\n" + rows("{w} 7"), medium="vacuum")
    assert "no strengths are read" in caplog.text


def test_a_long_number_is_not_cut_where_the_columns_are_not_padded():
    lines = read("".join(f"{5000 + n}.123 {20 + n}\n" for n in range(20)) + "6000.123456\n", medium="vacuum")
    assert lines.wavelength[-1] == 6000.123456


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{w:10.3f} {e:5} {s:6d} {ion}"),
        ("wave unc flux ion\n", "{w:10.3f} {e:5} {s:6d} {ion}"),
        ("ion wave unc flux\n", "{ion:5} {w:10.3f} {e:5} {s:6d}"),
        ("# Ion  Ritz wavelength  Unc.  Rel. int.\n", "{ion:5} {w:10.3f} {e:5} {s:6d}"),
        ("unc | wave | flux | ion\n", "{e:5} | {w:10.3f} | {s:6d} | {ion}"),
        ("|unc | wave | flux | ion|\n", "|{e:5} | {w:10.3f} | {s:6d} | {ion}|"),
    ],
)
def test_an_empty_cell_does_not_move_the_cells_after_it(header, form):
    lines = read(header + rows(form), medium="vacuum")
    check(lines)
    assert lines.species.tolist() == JOINED
    assert lines.uncertainty_m_s[1] == pytest.approx(C_M_S * 0.002 / WAVES[1])


def test_a_label_of_one_word_among_species_of_two():
    lines = read(rows("{ion} {w:.3f} {s}").replace("Ne I", "blend"), medium="vacuum")
    check(lines)
    assert lines.species[:3].tolist() == ["UI", "blend", "UII"]


def test_columns_are_counted_by_words():
    check(read("ion wave flux\n" + rows("{ion} {w:.3f} {s}"), medium="vacuum", column=3))


def test_a_title_that_starts_with_a_number_is_no_row():
    check(read("8000.000 to 13000.000 A\n" + rows("{w:10.3f} {s:6d}"), medium="vacuum"))


RULE = "-" * 80 + "\n"
CDS = f"""Title: A lamp from 800 to 1200 nm, in air and vacuum
{RULE}Byte-by-byte Description of file: table.txt
{RULE}   Bytes Format Units  Label   Explanations
{RULE}   1- 10 F10.4  cm-1   Ritz    Ritz wavenumber
  11- 21 F11.5  0.1nm  L       Ritz wavelength
                                in air (1)
  23- 27 F5.3   nm     e_L     ? Uncertainty in L
  29- 33 I5     ---    RI      Relative intensity
  35- 39 A5     ---    Ion     Species
{RULE}Note (1): 3 lines are blends.
{RULE}""" + rows("{k:10.4f}{air:11.5f} {e:5} {s:5d} {ion}")


@pytest.mark.parametrize("options", [{}, {"column": "L"}, {"column": 2, "medium": "air"}])
def test_a_table_with_a_byte_by_byte_description(options):
    lines = read(CDS, **options)
    check(lines)
    assert lines.species.tolist() == JOINED
    assert lines.uncertainty_m_s[1] == pytest.approx(C_M_S * 0.02 / WAVES[1], rel=1e-3)


def test_a_description_gives_the_medium_on_its_second_line():
    check(read(re.sub(r"(?m)^ ?\d+\.\d{4}", " " * 10, CDS)))


def test_a_description_that_does_not_fit_is_named():
    with pytest.raises(FileError, match="line 45 does not have its columns where"):
        read("\n ".join(CDS.rstrip().rsplit("\n", 1)))
    with pytest.raises(FileError, match="describes tables, but does not hold one"):
        read(CDS.rpartition(RULE)[0] + RULE + "(End)  1-Jan-2020\n")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("wavenumber,wavelength,flux", "{k:.4f},{air:.6f},{s}"),
        ("# vacuum wavenumbers\nwave_no,lambda,flux", "{k:.4f},{air:.6f},{s}"),
        ("ritz (cm-1),ritz,flux", "{k:.4f},{nm:.4f},{s}"),
        ("wavenumber,wave_air,flux", "{inverse:.4f},{air:.6f},{s}"),
        ("wavenumber,flux", "{k:.6f},{s}"),
        ("wave_air,wavenumber_err,flux", "{air:.6f},0.001,{s}"),
    ],
)
def test_wavenumbers_show_the_medium_and_are_never_taken_for_wavelengths(header, form):
    lines = read(f"{header}\n{rows(form)}")
    check(lines)
    assert not lines.uncertainty_m_s.any()


def test_wavenumbers_show_the_unit():
    check(read("wavenumber,wave,flux\n" + rows("{k:.5f},{nm:.5f},{s}", 3 * WAVES)), 3 * WAVES)


def test_a_list_that_changes_from_air_to_vacuum():
    text = rows("{k:.5f},{air:.6f}", 2 * WAVES[:15]) + rows("{k:.5f},{w:.6f}", 2 * WAVES[15:])
    np.testing.assert_allclose(read("wavenumber,wave\n" + text).wavelength, 2 * WAVES, rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "medium", "cause"),
    [
        ("wavenumber,wave\n" + rows("{k:.4f},{air:.4f}"), "vacuum", "wavenumbers show .* in air"),
        ("wavenumber,wave\n" + rows("{k:.4f},{w:.4f}"), "air", "wavenumbers show .* in vacuum"),
        ("# air\nwavenumber,wave\n" + rows("{k:.4f},{w:.4f}"), None, "give --lines-medium"),
        ("wavenumber\n" + rows("{k:.4f}"), "air", "only as in vacuum"),
        (rows("{k:.4f} {w:.4f}"), "vacuum", "columns 1, 2; choose"),
        ("wave (nm),flux\n" + rows("{w:.3f} Å,{s}"), "vacuum", "two units"),
    ],
    ids=range(6),
)
def test_what_the_numbers_contradict_or_leave_open_is_named(text, medium, cause):
    with pytest.raises(FileError, match=cause):
        read(text, medium=medium)


@pytest.mark.parametrize("wavelength", ["{w:13.6f}", "{air:13.6f}"])
def test_known_lines_tell_wavelengths_from_wavenumbers_with_no_header(wavelength):
    waves = thar(4000, 9000)
    check(read(rows("{k:11.4f} 0.003" + wavelength + " {e:5} {k:11.3f} {s:6d} {ion}", waves)), waves)


def test_chance_matches_do_not_decide_the_unit():
    waves = np.random.default_rng(1).uniform(1200, 5500, 8000)
    with pytest.raises(FileError, match="could be Å or nm"):
        read("".join(f"{w:.5f}\n" for w in waves), medium="vacuum")


def test_the_infrared_in_nm_is_not_taken_for_the_blue_in_angstroms():
    waves = thar(20000, 55000)
    check(read(rows("{nm:.7f} {s}", waves), medium="vacuum"), waves)
    check(read("# Wavelengths in nm\n" + rows("{nm:.5f} {s}", 3 * WAVES), medium="vacuum"), 3 * WAVES)
    check(read("# 250 nm and up\n" + rows("{w:.5f} {s}", WAVES / 2), medium="vacuum"), WAVES / 2)


@pytest.mark.parametrize(
    "text",
    [
        "wave (0.1 nm),flux\n" + rows("{w},{s}"),
        "wave,flux\n" + rows("{nm:.4f} nm,{s} ADU"),
        "wave;flux\n" + rows("{w:.3f} Å;{s}").replace(".", ","),
        "wave,note,flux\n" + rows('{w},"seen twice,\nin 2019",{s}'),
        "wave,flux\n" + rows("\x1b[32m{w}\x1b[0m,{s}"),
    ],
    ids=["tenths of a nm", "units in cells", "units and decimal commas", "a note of two lines", "colours"],
)
def test_what_spreadsheets_and_terminals_add(text):
    check(read(text, medium="vacuum"))


@pytest.mark.parametrize(("name", "cell"), [("uncertainty", "25 m/s"), ("uncertainty_m_s", "25 s")])
def test_uncertainties_with_their_unit_in_each_cell(name, cell):
    assert set(read(f"vacuum,{name}\n" + rows("{w}," + cell)).uncertainty_m_s) == {25}


def test_rows_between_stray_quotes_are_not_lost():
    with pytest.raises(FileError, match="line 2: a quoted cell runs on"):
        read("vacuum,flux,ion\n" + rows('{w},{s},"'))


def test_measured_lines_in_fixed_columns():
    Path("lines.txt").write_text("order flux pixel\n0  9.5  1.25\n0       7.50\n1  9.5  2.25\n")
    assert read_frame("lines.txt").channels[0].array.peaks.pixel.tolist() == [1.25, 7.5, 2.25]


def test_a_profile_copied_with_its_fence():
    Path("own.toml").write_text('```toml\ninstrument = "OES"\n[match]\nINSTRUME = "OES"\n```\n')
    assert load_profile(Path("own.toml")).instrument == "OES"


def test_a_row_without_a_wavelength_is_counted(caplog):
    with caplog.at_level("INFO", "calarchive"):
        check(read("vacuum,flux,err\n" + rows("{w},{s},0.01") + "n/a,5,0.01\n"))
    assert "1 rows without a wavelength" in caplog.text
