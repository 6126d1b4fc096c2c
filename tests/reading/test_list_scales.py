"""A line list's unit and medium are worked out from its header and its numbers, or are asked for."""

from pathlib import Path

import numpy as np
import pytest

from calarchive import BadRequest, FileError, read_line_list
from calarchive.reading.tables.evidence import far_more, is_thar, scale_by_wavenumbers, thar_lines_among
from calarchive.reading.tables.text import parse_table
from calarchive.solver import LineList
from calarchive.solver.model.medium import from_vacuum

WAVES = np.linspace(7000.25, 8900.25, 20)
AIR = from_vacuum(WAVES, "air")


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level("INFO", "calarchive")


def read(header, *columns, **options):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("list.txt").write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_line_list(path="list.txt", **options)


def spanning(low, high):
    """Return 21 values, of which a tenth lie below `low`."""
    return np.r_[0.9 * low, 0.95 * low, np.linspace(low, high, 19)]


def thar_lines(least=200, most=np.inf):
    lines = LineList.thar()
    return lines.wavelength[(lines.strength > least) & (lines.strength <= most)]


@pytest.mark.parametrize(
    ("low", "high", "remark", "angstroms"),
    [
        (2000, 6000.5, "in nm", 1),
        (2000, 6000, "in nm", 10),
        (2000, 6000, "", 1),
        (2000, 2500, "", 1),
        (2000, 5000, "in nm (Angstrom before 2019)", 1),
        (1999.5, 2500, "", 10),
        (1999.5, 6000.5, "units: nm", 10),
        (1500, 5000, "[Å]", 1),
        (1500, 5000, "slit in um, lines in nm", 10),
        (1100, 6000, "", 10),
        (1100.5, 2600, "", 10),
        (10, 29.9, "", 1e4),
        (0.4, 0.9, "", 1e4),
    ],
)
def test_the_range_gives_the_unit_with_the_help_of_a_remark(low, high, remark, angstroms):
    values = spanning(low, high)
    np.testing.assert_allclose(read(f"# {remark}\nvacuum", values).wavelength, angstroms * values)


@pytest.mark.parametrize(
    ("low", "high", "remark"),
    [(1999.5, 6000.5, ""), (1100, 6000.5, ""), (1100.5, 2600.5, ""), (1500, 5000, "in nm (Å before 2019)")],
)
def test_a_range_that_suits_two_units_is_refused(low, high, remark):
    with pytest.raises(FileError, match=f"wavelengths of {low} to {high} could be Å or nm"):
        read(f"# {remark}\nvacuum", spanning(low, high))


def test_values_up_to_thirty_are_not_taken_for_microns(caplog):
    with pytest.raises(FileError, match="column 2 does not hold wavelengths"):
        read("n,vacuum", range(21), spanning(10, 30))
    assert "wavelengths of 10 to 30 are taken to be in nm" in caplog.text


def test_a_column_without_values_is_refused():
    with pytest.raises(FileError, match="column 3 does not hold wavelengths"):
        read("n,flux,vacuum", range(20), range(20), [""] * 20)


def test_a_given_unit_outranks_the_columns_name():
    np.testing.assert_allclose(read("vacuum (nm)", WAVES).wavelength, 10 * WAVES)
    np.testing.assert_allclose(read("vacuum (nm)", WAVES, unit="angstrom").wavelength, WAVES)
    with pytest.raises(BadRequest, match="one of angstrom, nm, um, not 'mm'"):
        read("vacuum", WAVES, unit="mm")


def test_a_lone_letter_beside_a_unit_may_be_a_label():
    np.testing.assert_allclose(read("vacuum a (nm)", WAVES / 10).wavelength, WAVES)


@pytest.mark.parametrize(("unit", "angstroms"), [("angstrom", 1), ("nm", 10)])
def test_lines_that_no_echelle_reaches_are_left_out_and_counted(unit, angstroms, caplog):
    values = np.r_[899.5, 900, WAVES, 300_000, 300_000.5, 400_000, np.nan] / angstroms
    lines = read("flux,vacuum", range(1, 27), values, unit=unit)
    np.testing.assert_allclose(lines.wavelength, [900, *WAVES, 300_000])
    assert lines.strength.tolist() == list(range(2, 24))
    assert caplog.messages == [
        "list.txt: wavelengths are in vacuum, as its header says",
        "list.txt: 3 lines outside 900 to 300000 Å are left out",
        "list.txt: 1 rows without a wavelength are left out",
    ]


@pytest.mark.parametrize(("kept", "refused"), [([0.5] * 19, [0.5] * 20), ([0.5], [0]), ([], [-5000])])
def test_most_values_must_be_in_reach_and_all_positive(kept, refused):
    assert len(read("vacuum (Å)", [*WAVES, *kept])) == 20
    with pytest.raises(FileError, match="column 1 does not hold wavelengths"):
        read("vacuum (Å)", [*WAVES, *refused])


@pytest.mark.parametrize(
    ("header", "given", "values", "notice"),
    [
        ("# in air\nwave", None, AIR, "in air, as its header says"),
        ("# in air\nwave", "vacuum", WAVES, ""),
        ("# in air\nwave_vac", None, WAVES, "in vacuum, as its header says"),
        ("wave_air", "air", AIR, ""),
        ("wave (air or vacuum)", "vacuum", WAVES, ""),
        ("wave (air or vacuum)", "air", AIR, ""),
    ],
)
def test_the_medium_is_the_columns_or_the_given_one_before_that_of_a_remark(header, given, values, notice, caplog):
    np.testing.assert_allclose(read(header, values, medium=given).wavelength, WAVES)
    assert caplog.messages == ([f"list.txt: wavelengths are {notice}"] if notice else [])


@pytest.mark.parametrize("header", ["# air and vacuum\nwave", "wave (air or vacuum)", "# repaired\nwave"])
def test_a_header_that_names_both_media_or_neither_is_refused(header):
    with pytest.raises(FileError, match="does not say if it is in air or vacuum"):
        read(header, WAVES)


@pytest.mark.parametrize(("named", "given"), [("air", "vacuum"), ("vacuum", "air")])
def test_a_given_medium_must_be_the_columns(named, given):
    with pytest.raises(FileError, match=f"is in {named}, but --lines-medium says {given}"):
        read(f"wave_{named}", WAVES, medium=given)


@pytest.mark.parametrize(
    ("header", "given", "values", "medium"),
    [
        ("# air\nwave", None, AIR, "air"),
        ("# vacuum\nwave", None, WAVES, "vacuum"),
        ("# air\nwave", "vacuum", WAVES, "vacuum"),
        ("wave_air", None, AIR, "air"),
        ("wave (air or vacuum)", None, WAVES, "vacuum"),
        ("wave (air or vacuum)", None, AIR, "air"),
    ],
)
def test_wavenumbers_settle_what_the_header_does_not_contradict(header, given, values, medium, caplog):
    np.testing.assert_allclose(read(f"{header},wavenumber", values, 1e8 / WAVES, medium=given).wavelength, WAVES)
    assert f"wavelengths are in {medium}, as its wavenumbers show" in caplog.text


def test_wavenumbers_that_contradict_the_columns_name_are_refused():
    with pytest.raises(FileError, match=r"declared to be in vacuum, but its wavenumbers show .* are in air"):
        read("wave_vac,wavenumber", AIR, 1e8 / WAVES)


def test_a_list_in_nm_may_change_from_air_to_vacuum():
    mixed_nm = np.r_[AIR[:10], WAVES[10:]] / 10
    np.testing.assert_allclose(read("wave,wavenumber", mixed_nm, 1e8 / WAVES).wavelength, WAVES)


def test_wavenumbers_alone_are_in_vacuum_and_a_zero_is_no_line():
    lines = read("wavenumber,unc", [0, *(1e8 / WAVES)], [0.001] * 21, medium="vacuum")
    np.testing.assert_allclose(lines.wavelength, WAVES)
    assert not lines.uncertainty_m_s.any()
    with pytest.raises(FileError, match="read only as in vacuum"):
        read("wavenumber (air)", 1e8 / WAVES)


@pytest.mark.parametrize(("known", "rows", "is_shown"), [(5, 5, True), (4, 5, False), (6, 30, True), (6, 31, False)])
@pytest.mark.parametrize("absent", [0, -1, np.nan])
def test_five_rows_and_a_fifth_of_all_must_have_both_numbers(known, rows, is_shown, absent):
    full = [np.full(rows, 0.5), np.full(rows, 20_000.0)]
    gappy = [np.where(np.arange(rows) < known, each, absent) for each in full]
    scales = scale_by_wavenumbers(full[0], gappy[1]), scale_by_wavenumbers(gappy[0], full[1])
    assert [each and each.unit for each in scales] == ["um" if is_shown else None] * 2


@pytest.mark.parametrize(
    ("count", "nm", "medium"),
    [
        (100, 500.013, "vacuum"),
        (100, 499.987, "vacuum"),
        (100, 500.014, None),
        (9, 600, "vacuum"),
        (10, 600, None),
        (2, 499.8606, "vacuum"),
        (3, 499.8606, "air"),
    ],
)
def test_nine_tenths_must_fit_their_wavenumbers_and_a_few_in_air_make_it_a_list_in_air(count, nm, medium):
    # 20,000 cm⁻¹ is 500 nm in vacuum, and 499.8606 nm in air.
    scale = scale_by_wavenumbers(np.where(np.arange(100) < count, nm, 500), np.full(100, 20_000.0))
    assert (scale and (scale.unit, scale.medium)) == (medium and ("nm", medium))


@pytest.mark.parametrize(("m_s", "count"), [(699.5, 1), (-699.5, 1), (700.5, 0), (-700.5, 0)])
def test_a_line_is_known_within_700_m_s(m_s, count):
    strong = thar_lines()
    lone = strong[1 + np.minimum(np.diff(strong)[1:], np.diff(strong)[:-1]).argmax()]
    assert thar_lines_among(np.array([lone * (1 + m_s / 299_792_458)])) == count


def test_only_strong_lines_are_known():
    assert thar_lines_among(strong := thar_lines(200, 210)) == len(strong) > 20
    assert thar_lines_among(weak := thar_lines(190, 200)) < 0.1 * len(weak)


@pytest.mark.parametrize(("by_chance", "lines", "least"), [(0, 0, 6), (0, 200, 12), (9, 0, 33), (20, 250, 61)])
def test_matches_must_be_twice_those_by_chance_and_beyond_their_scatter(by_chance, lines, least):
    assert [far_more(found, by_chance, lines) for found in (least - 1, least, 1000)] == [False, True, True]


def test_thar_is_known_in_either_medium_and_not_once_it_is_moved():
    lines = thar_lines()[::100]
    ultraviolet = np.linspace(900, 2000, 50_000)  # so many would drown the matches, if they were counted
    assert is_thar(np.r_[ultraviolet, lines])
    assert is_thar(from_vacuum(lines, "air"))
    assert not is_thar(lines * 1.00002)


def test_a_list_so_dense_that_it_has_every_line_is_not_thar():
    assert not is_thar(np.arange(4000, 4100, 0.01))


@pytest.mark.parametrize("has_wavenumbers", [False, True])
def test_a_list_in_air_gives_its_lines_under_2000_angstroms_in_vacuum(has_wavenumbers):
    vacuum, given = np.r_[1602.7, 1999.0, 2001.0, WAVES], np.r_[1602.7, 1999.0, 2000.3524, AIR]
    lines = read("wave,wavenumber", given, 1e8 / vacuum) if has_wavenumbers else read("air wavelength (Å)", given)
    np.testing.assert_allclose(lines.wavelength, vacuum, atol=0.001, rtol=0)


def test_a_title_that_speaks_of_a_lamp_is_not_taken_for_the_names_of_the_columns():
    Path("list.txt").write_text("".join(["Our lamp  Second edition\n", *(f"{each} 500\n" for each in WAVES)]))
    assert parse_table(Path("list.txt"), Path("list.txt").read_text()).names is None
