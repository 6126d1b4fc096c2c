"""What an ingest says and records when the archive has seen the file before."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day
from filed_rows import COMB, ETALON, decisions, marked, new_transaction, put_arc, put_night, put_raw_arc, say, sha

from calarchive import ReadOptions, Settings
from calarchive.caller import Caller, acting_for
from calarchive.history.configurations.profiles import OwnProfiles
from calarchive.ingest.known_files import seen_again, seen_withdrawn
from calarchive.ingest.request import IngestRequest
from calarchive.ingest.solve import Method
from calarchive.named import File
from calarchive.reading.profiles.profile import profiles_at
from calarchive.store.frames import end_filing, latest_filing
from calarchive.store.solutions.save import supersede

NOISE = np.random.default_rng(0).random((8, 1024))


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def profile(name="mine", match="SIM"):
    Path(f"{name}.toml").write_text(f'instrument = "MINE"\nmatch = {{ INSTRUME = "{match}" }}\n')
    return profiles_at([f"{name}.toml"])[0]


def again(tx, reading=None, settings=None, own=(), place="/night/arc.fits", content=b"", seen=seen_again, start=None):
    file, method = File(Path("arc.fits"), place, sha("arc"), content), Method(settings or Settings(), start_file=start)
    return seen(tx, latest_filing(tx, sha("arc")), file, reading or ReadOptions(), list(own), method)


def unused(tx, *given, **more):
    return [each.partition(" was not used")[0] for each in again(tx, *given, **more).message.split("; ")[1:]]


@pytest.mark.parametrize("place", ["/a/arc.fits", "/other/arc.fits"])
def test_a_known_file_takes_its_new_path_unless_it_came_in_memory(tx, place):
    row = put_arc(tx, "arc", 0)
    for same in ("/night/arc.fits", "(in memory)/arc.fits"):
        report = again(tx, place=same)
        assert (report.outcome, report.message) == ("duplicate", "arc.fits: already in the archive")
    assert (report.frame_id, marked(tx)) == (row.frame_id, {"arc"})
    assert again(tx, place=place).message.endswith(", as /night/arc.fits; it now has this path")
    assert latest_filing(tx, sha("arc")).path == place


def test_an_instrument_or_a_time_is_named_only_if_it_is_not_the_filed_one(tx):
    put_arc(tx, "arc", 1, setup="MY SIM")
    assert unused(tx, ReadOptions(instrument=" MY  SIM", observed_at="2024-01-02T00:00")) == []
    for instrument, days in (("A", 0), ("Z", 2)):
        said = again(tx, ReadOptions(instrument=instrument, observed_at=day(days))).message
        assert said.endswith("; --instrument, --observed-at was not used: give it to calarchive refile 1")


def test_a_hint_is_named_only_if_it_is_not_the_one_in_force(tx):
    put_arc(tx, "arc", 0)
    same = Settings(m0=100, degrees=(4, 3), lamp="ThAr")
    said = again(tx, None, same).message
    assert said.endswith("; --lines, --m0, --degrees was not used: give it to calarchive resolve 1")
    say(tx, "arc", "ingest", m0=100, degrees=[4, 3], lines=same.lines.sha256)
    assert unused(tx, None, same) == unused(tx) == []
    for digit, m0, degrees in (("0", 99, (3, 3)), ("f", 101, (5, 3))):
        say(tx, "arc", "ingest", lines=digit * 64)
        assert unused(tx, None, replace(same, m0=m0, degrees=degrees)) == ["--lines, --m0, --degrees"]


@pytest.mark.parametrize(
    ("modes", "told", "named"),
    [(None, None, []), (COMB, None, []), (ETALON, None, ["--comb"]), (ETALON, [100.0, 7.0], [])],
)
def test_a_combs_frequencies_are_named_only_for_evenly_spaced_lines_that_were_not_given_them(tx, modes, told, named):
    put_arc(tx, "arc", 0, modes)
    say(tx, "arc", "ingest", comb=told)
    assert unused(tx, None, Settings(comb=(100.0, 7.0))) == named


def test_a_start_is_known_by_its_content_or_by_its_path_if_no_content_was_kept(tx):
    def named(place, digest):
        return bool(unused(tx, None, Settings(start_from=place), start=File(Path(place), place, digest)))

    put_arc(tx, "arc", 0, ETALON)
    say(tx, "arc", "ingest", start="/m.fits")
    assert [named(place, "5") for place in ("/a.fits", "/m.fits", "/z.fits")] == [True, False, True]
    say(tx, "arc", "ingest", start_sha256="5")
    assert [named("/moved.fits", digest) for digest in "456"] == [True, False, True]


def test_a_matching_profile_is_known_by_its_content_or_by_its_name_if_no_content_was_kept(tx):
    put_arc(tx, "arc", 0, header={"INSTRUME": "SIM"}, profile="mine")
    own = [profile("a"), mine := profile(), profile("z"), profile("unrelated", "OTHER")]
    assert [unused(tx, own=[each]) for each in own] == [["--profile"], [], ["--profile"], []]
    for told, named in ((mine.sha256, []), ("0" * 64, ["--profile"]), ("f" * 64, ["--profile"])):
        say(tx, "arc", "ingest", profile=told)
        assert unused(tx, own=[mine]) == named


@pytest.mark.parametrize(
    ("name", "flats", "traced_on", "is_kept"),
    [
        ("mine", "ab", "a", True),
        ("mine", "a", "b", True),
        ("mine", "b", "a", True),
        ("mine", "ab", "ab", False),
        ("mine", "", "a", False),
        ("a", "a", "b", False),
        ("z", "a", "b", False),
    ],
)
def test_a_profile_that_an_old_release_did_not_keep_is_kept_once_if_a_new_flat_waits_for_it(
    tx, name, flats, traced_on, is_kept
):
    recipe = {"flat": sha(traced_on[0]), "other_flats": tuple(map(sha, traced_on[1:]))}
    put_raw_arc(tx, "arc", 0, header={"INSTRUME": "SIM"}, profile="mine", recipe=recipe)
    for n, each in enumerate(flats):
        put_night(tx, each, "flat", n / 1000)
    for _ in range(2):
        again(tx, own=[own := profile(name)])
    assert [each.options for each in decisions(tx, "arc")] == ([{"profile": own.sha256}] if is_kept else [])


def test_an_hdu_is_named_unless_the_file_was_read_from_it_or_it_is_another_fibre(tx):
    put_arc(tx, "arc", 0)
    fits.append(path := arc(Path(), 0, flux=NOISE), NOISE[::-1].astype("f4"))
    content = path.read_bytes()
    assert [unused(tx, ReadOptions(hdu=hdu), content=content) for hdu in (0, 7)] == [[], ["--hdu"]]
    assert decisions(tx, "arc") == []
    report = again(tx, ReadOptions(hdu=1), Settings(m0=90, etalon=True), content=content)
    assert (report.outcome, report.message.endswith("; HDU 1 is added, as another fibre")) == ("stored", True)
    whole, own = decisions(tx, "arc")
    assert (whole.part, whole.options) == (None, {"hdu": "0", "more_hdus": ["1"], "from_file": True})
    given = {name: value for name, value in own.options.items() if value}
    assert (own.part.array, given) == ("1", {"m0": 90, "etalon": True, "overrule_light": True})
    assert own.options["degrees"] is None


@pytest.fixture
def withdrawn(tx):
    """Give a function that ingests again a withdrawn arc of SIM, whose header names no instrument."""
    row = put_arc(tx, "arc", 0)
    say(tx, "arc", "ingest", default_instrument="SIM")
    say(tx, "arc", "withdraw")
    supersede(tx, [row.id], day(9))
    end_filing(tx, row.frame_id, day(9))
    content = arc(Path(), 0, flux=NOISE, INSTRUME="").read_bytes()
    return lambda **options: again(tx, ReadOptions(**options), Settings(m0=90), content=content, seen=seen_withdrawn)


def test_a_withdrawn_file_stays_out_unless_an_admin_gives_it_another_setup(tx, withdrawn):
    stays = "arc.fits: skipped: withdrawn on 2024-01-10; calarchive refile 1 brings it back"
    for options in ({}, {"instrument": "SIM"}, {"instrument": "sim"}, {"as_arc": True}, {"hdu": 7}):
        assert withdrawn(**options).message == stays
    with acting_for(Caller("ingest")):
        assert withdrawn(instrument="OTHER").outcome == "skipped"
    assert marked(tx) == set()
    assert (withdrawn(instrument="OTHER").outcome, marked(tx)) == ("stored", {"arc"})
    last = decisions(tx, "arc")[-1]
    assert (last.kind, last.options) == ("refile", {"default_instrument": "OTHER", "m0": 90, "from_file": True})
    assert withdrawn().message == "arc.fits: it was withdrawn, and is back"


def test_a_profile_brings_a_withdrawn_file_back_only_if_this_ingest_names_it(tx, withdrawn):
    own, content = [profile()], arc(Path(), 0, flux=NOISE, name="named.fits", INSTRUME="SIM").read_bytes()
    readings = ReadOptions(), ReadOptions(profiles=["mine.toml"])
    outcomes = [again(tx, each, own=own, content=content, seen=seen_withdrawn).outcome for each in readings]
    assert outcomes == ["skipped", "stored"]


@pytest.mark.parametrize("earlier", ["A", "Z"])
def test_an_option_that_the_file_has_had_before_does_not_bring_it_back(tx, withdrawn, earlier):
    say(tx, "arc", "ingest", default_instrument=earlier)
    say(tx, "arc", "ingest", default_instrument="SIM")
    assert [withdrawn(instrument=each).outcome for each in (earlier, "M")] == ["skipped", "stored"]


def test_any_option_on_how_to_read_makes_an_ingest_read_a_known_dark_again():
    options = {"instrument": "A", "observed_at": day(0), "hdu": 0, "treat_as": "dark", "as_arc": True}
    assert all(IngestRequest(ReadOptions(**{name: value})).tells_how_to_read for name, value in options.items())
    assert IngestRequest(profiles=OwnProfiles(of_host=(profile(),))).tells_how_to_read
    assert not IngestRequest(settings=Settings(m0=100)).tells_how_to_read


def test_a_plain_request_is_the_first_pass_and_overrules_no_header():
    assert (IngestRequest().raw_arcs, IngestRequest().is_one_file) == (False, False)
