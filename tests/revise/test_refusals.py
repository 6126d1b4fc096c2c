"""A command that cannot be carried out says why, and what lies at the edge of its reach."""

import getpass
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, day, small_flux

from calarchive import Archive, BadRequest, Filter, NoAnswer, ReadOptions, Settings, solve_file
from calarchive.history.configurations import setups
from calarchive.history.epochs.verdicts import _unfounded
from calarchive.ingest.raw_arc import _preview
from calarchive.revise.changes import _spans
from calarchive.store.solutions.timeline import EVERY

NOISE = np.random.default_rng(0).random((8, 1024))


@pytest.fixture
def archive():
    with Archive() as opened:
        yield opened


def refusal(command, *arguments, **options):
    with pytest.raises(BadRequest) as caught:
        command(*arguments, **options)
    return str(caught.value)


def test_a_decision_on_a_solution_that_cannot_take_it(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, flux=NOISE), arc(tmp_path, 2), arc(tmp_path, 3)])
    assert refusal(archive.unflag, 1, "why") == "solution 1 is accepted already"
    assert refusal(archive.unflag, 2, "why").startswith("solution 2 failed its own checks")
    assert "rejected or of another setup" in refusal(archive.drift, reference=2)
    (again,) = archive.resolve([1]).solutions.id
    assert refusal(archive.flag, 1, "why") == f"solution 1 was superseded by {again}; name that one"
    assert refusal(archive.resolve, [again, 1]).startswith("solution 1 was superseded already")
    archive.withdraw([3], "not ours")
    assert refusal(archive.withdraw, [3], "why") == f"{tmp_path}/arc_002.00.fits was withdrawn already"
    assert refusal(archive.flag, 3, "why").startswith("the frame of solution 3 was withdrawn")
    assert "one by one" in refusal(archive.refile, [again, 4], "why", reading=ReadOptions(observed_at=day(9)))
    archive.refile([4], "clock", reading=ReadOptions(observed_at=day(9)))
    assert "was re-filed since" in refusal(archive.withdraw, [4], "why")


def test_only_a_break_that_was_declared_can_be_undone(archive, tmp_path):
    archive.ingest(arc(tmp_path, 0))
    said = [refusal(archive.declare_break, "SIM", day(2), "why", undo=True)]
    archive.declare_break("SIM", day(1), "service")
    said.append(refusal(archive.declare_break, "SIM", day(2), "why", undo=True))
    assert [each.partition("there are: ")[2][:16] for each in said] == ["none", "2024-01-02T00:00"]


def test_a_user_with_no_name_must_give_one_where_a_command_takes_it(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: {}["no such user"])
    archive.ingest(arc(tmp_path, 0), settings=Settings(m0=100))
    assert "--by" in refusal(archive.flag, 1, "why")
    archive.flag(1, "nul\0 and \udc80", by="duty")
    assert [(each["made_by"], each["reason"]) for each in archive.show(1).decisions] == [
        ("?", "given to ingest"),
        ("duty", "nul  and \\udc80"),
    ]


def test_an_acceptance_that_follows_a_frame_to_another_setup_is_warned_of(archive, tmp_path, caplog):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, 9e4), arc(tmp_path, 0.5, INSTRUME="OTHER")])
    archive.unflag(2, "it was knocked", by="duty")
    (same,) = archive.refile([2], "clock", reading=ReadOptions(observed_at=day(2))).id
    assert "new neighbours" not in caplog.text
    (moved,) = archive.refile([same], "wrong name", reading=ReadOptions(instrument="OTHER")).id
    assert f"solution {moved} is unlike its new neighbours, and is accepted by duty" in caplog.text


def test_a_setup_with_no_good_arc_or_a_very_old_one_needs_attention(archive, tmp_path):
    archive.ingest(arc(tmp_path, 1, flux=NOISE))
    assert archive.status(at=day(1)).attention[0] == "no accepted arc; 1 rejected"
    archive.ingest(arc(tmp_path, 1 + 19.9 / 24))
    assert archive.status(at=day(2)).attention[0] == "1 rejected"
    archive.ingest(arc(tmp_path, 1 + 20.1 / 24, name="later.fits"))
    assert [archive.status(at=day(1 + 20.1 / 24 + age)).attention[0] for age in (1.49, 1.51, 729, 731, 36525)] == [
        None,
        *(f"no good arc for {age}" for age in ("1.5 days", "729.0 days", "2.0 years", "100.0 years")),
    ]


def test_a_setting_that_an_older_part_of_the_history_showed_still_stands(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(setups, "WINDOW", 2)
    archive.ingest([arc(tmp_path, n, 2e4 * n, GRATING="AB"[n]) for n in range(2)])
    archive.ingest([arc(tmp_path, n, 2e4, GRATING="B") for n in range(2, 5)])
    archive.ingest(arc(tmp_path, 5, 2e4, GRATING="C"))
    assert archive.solutions().sort_values("id").setup.str[-9:].tolist() == [f"GRATING={each}" for each in "ABBBBC"]


def test_a_start_is_used_again_as_it_was_though_its_file_has_changed(archive, tmp_path):
    fits.writeto("start.fits", SMALL.wavelengths())
    etalon = arc(tmp_path, 0, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON")
    archive.ingest(etalon, settings=Settings(start_from="start.fits"))
    fits.writeto("start.fits", SMALL.wavelengths() * 1.0001, overwrite=True)
    (again,) = archive.resolve([1], from_files=ReadOptions()).solutions.id
    np.testing.assert_array_equal(archive.solution(again).wavelengths(), archive.solution(1).wavelengths())


def test_an_etalon_with_other_rows_than_its_lamp_is_refused(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 0.1, flux=SMALL.etalon(100.0, 0)[1:], IMAGETYP="ETALON")])
    assert archive.solutions().reason[1] == "its rows are not those of solution 1, which it would start from"


def test_solve_writes_nothing_for_a_refused_frame_and_takes_no_flat_for_an_extracted_one(tmp_path):
    with pytest.raises(NoAnswer, match=r"arc_001.00.fits: failed at"):
        solve_file(arc(tmp_path, 1, flux=NOISE)).write("out.fits")
    assert "--flat needs a raw arc" in refusal(solve_file, path := arc(tmp_path, 0), flat=path)
    lamp_called_etalon = solve_file(arc(tmp_path, 2, flux=small_flux(0), IMAGETYP="ETALON"))
    assert lamp_called_etalon.refusals()[0].endswith("its header says etalon, but it shows no evenly spaced lines")


@pytest.mark.parametrize(
    ("times", "spans"),
    [
        ([10], [(8, 13)]),
        ([1], [(None, 4)]),
        ([2, 28], [(0, 8), (26, None)]),
        ([10, 12.9, 13], [(8, 16), (11, 19)]),
        ([24, 29], [(22, None)]),
    ],
)
def test_a_change_reaches_three_solutions_each_way(times, spans):
    def around(time, count, _):
        rows = [SimpleNamespace(observed_at=each) for each in range(30)]
        return [row for row in rows if row.observed_at <= time][-count:], rows[int(time) + 1 :][:count]

    assert [(each.since, each.until) for each in _spans(SimpleNamespace(around=around), set(times), EVERY, 3)] == spans


def test_a_raw_arcs_picture_is_small_and_is_stretched_to_show_the_faint_lines():
    def picture(image):
        return _preview(SimpleNamespace(data=image))

    assert [picture(np.zeros((30, width))).shape for width in (700, 702)] == [(30, 700), (15, 351)]
    ramp = np.tile(np.arange(101.0), (20, 1))
    ramp[1, :3] = 1e9, 50, 100  # in a row that is not sampled
    expected = 255 * np.arcsinh((np.array([50, 100]) - 4) / 92) / np.arcsinh(96 / 92 + 1)
    assert picture(ramp)[1, :4].tolist() == [255, *expected.astype(int), 0]


def test_a_suspect_arc_may_be_the_reference_of_the_drift_but_one_of_another_setup_may_not(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, 2e4), arc(tmp_path, 2, INSTRUME="OTHER")])
    assert archive.show(2).status == "suspect"
    assert archive.drift(reference=2).drift_m_s.round(-3).tolist() == [-2e4, 0]
    assert "of another setup" in refusal(archive.drift, Filter(setup="OTHER"), reference=2)


def test_a_known_etalon_is_told_of_a_start_only_if_it_is_a_new_one(archive, tmp_path):
    for name in ("start.fits", "other.fits"):
        fits.writeto(name, SMALL.wavelengths(), fits.Header({"ORIGIN": name}))
    files = arc(tmp_path, 0, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON"), arc(tmp_path, 1)
    archive.ingest(files, settings=Settings(start_from="start.fits"))
    again = [archive.ingest(files, settings=Settings(start_from=each)) for each in (None, "start.fits", "other.fits")]
    assert [["--start-from" in each.message for each in done.files] for done in again] == [[False] * 2] * 2 + [
        [True, False]
    ]


def test_a_frame_is_read_again_from_the_hdu_that_is_named_and_else_from_its_own(archive, tmp_path):
    fits.append(path := arc(tmp_path, 0), small_flux(1, 3000.0))
    archive.ingest(path, reading=ReadOptions(hdu=0))
    found = []
    for hdu in (1, None):
        (new,) = archive.refile(
            archive.solutions().id, "the other fibre", reading=ReadOptions(hdu=hdu), from_files=True
        ).id
        found.append(round(C_M_S * np.nanmedian(archive.solution(new).wavelengths() / SMALL.wavelengths() - 1), -2))
    assert found == [3000, 3000]


@pytest.mark.parametrize(
    ("setup_id", "days", "why"), [(2, 0, None), (1, 0, "no longer"), (3, 0, "no longer"), (2, 1, "break")]
)
def test_an_etalon_may_not_rest_on_a_lamp_of_another_setup_or_across_a_break(setup_id, days, why):
    etalon, lamp = (
        SimpleNamespace(id=7, is_usable=True, setup_id=a, observed_at=b) for a, b in ((2, 0), (setup_id, days))
    )
    found = _unfounded(SimpleNamespace(stretch=int), etalon, [lamp])
    assert found is why or why in found
