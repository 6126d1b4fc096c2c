"""The routes that take a file or an operation's arguments pass on their options, and answer in the form asked for."""

import gzip
import io
import json
import zipfile
from contextlib import ExitStack

import numpy as np
import pytest
from astropy.io import fits
from conftest import star
from ideal_arcs import add_arc, writing
from pages_in_process import site_of

from calarchive.web.runner import HEAVY


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posts")
    with writing(folder / "posts.db") as tx:
        add_arc(tx, 0)
    with site_of(folder / "posts.db") as opened:
        opened.token = opened.archive.add_token("south", "admin")
        opened.star = star(folder, 0.1, np.random.default_rng(0).poisson(3000, (3, 1001))).read_bytes()
        yield opened


def post(site, path, content=b"{}", accept="*/*", **query):
    headers = {"Authorization": f"Bearer {site.token}", "Accept": accept}
    return site.ask("POST", f"/api/{path}", content=content, headers=headers, params=query)


@pytest.mark.slow
def test_a_bare_star_is_read_by_the_options_and_its_product_is_recorded_under_the_files_last_name(site):
    options = {"instrument": "SPEC", "observed_at": "2024-01-01T05:00", "hdu": "0"}
    fits.PrimaryHDU(fits.getdata(io.BytesIO(site.star))).writeto(bare := io.BytesIO())
    answer = post(site, "apply", gzip.compress(bare.getvalue()), name=r"C:\night\.s.fits.gz", **options)
    with fits.open(io.BytesIO(answer.content)) as hdus:
        assert hdus["WAVE"].data[0, 500] == pytest.approx(5000, abs=1e-6)
        (use,) = site.archive.uses().query(f"uid == '{hdus[0].header['CALUID']}'").itertuples()
    assert (use.observed_at.hour, use.output.rpartition("/")[2]) == (5, "s.fits")


@pytest.mark.slow
def test_only_a_standing_product_of_the_same_frame_can_be_replaced(site):
    def applied(**more):
        return post(site, "apply", site.star, name="t.fits", setup="SPEC", **more)

    first = fits.getval(io.BytesIO(applied().content), "CALUID")
    second = fits.getval(io.BytesIO(applied(replaces=first, medium="air").content), "CALUID")
    applied(record=False)
    assert site.archive.uses(site.star).uid.tolist() == [second]
    answer = applied(replaces=first)
    assert (answer.status_code, "replaces names no standing product" in answer.text) == (400, True)


def test_an_ingest_says_why_it_skipped_a_file_and_refuses_one_that_it_cannot_read(site):
    said = post(site, "ingest", site.star, name="night/s.fits").json()
    assert (said["file"], said["outcome"], said["solutions"], said["log"]) == ("s.fits", "skipped", [], [])
    assert post(site, "ingest", site.star[:4000], name="cut.fits").status_code == 422


@pytest.mark.parametrize(("name", "is_taken"), [("a" * 255, True), ("a" * 256, False), ("a/", False), ("a\nb", False)])
def test_a_files_name_is_printable_and_has_at_most_255_characters(site, name, is_taken):
    assert post(site, "ingest", b"", name=name).json()["detail"].startswith("name: ") != is_taken


def test_a_use_of_wavelengths_is_recorded_under_a_printable_name_and_shown_with_its_night(site):
    asked = {"setup": "SPEC", "at": "2024-01-01"}
    assert [post(site, "wavelengths", record=each, **asked).status_code for each in (" ", "a\tb")] == [400, 400]
    uid = post(site, "wavelengths", record="job 7", **asked).json()["uid"]
    assert site.archive.uses().set_index("uid").loc[uid, ["name", "host"]].tolist() == ["job 7", "south"]
    nights = [site.column("/night", "products", "uid", date=each, hour=0) for each in ("2023-12-31", "2024-01-01")]
    assert [uid in each for each in nights] == [False, True]


def test_an_operation_answers_as_json_or_as_lines_of_events(site):
    plain, lines = (post(site, "do/setups", accept=each) for each in ("*/*", "application/x-ndjson"))
    assert (plain.json(), plain.headers.get("X-Accel-Buffering")) == (
        {"result": ["SPEC"], "progress": [], "log": []},
        None,
    )
    assert (json.loads(lines.text), lines.headers["X-Accel-Buffering"]) == (
        {"event": "result", "content": ["SPEC"]},
        "no",
    )


def test_arrays_come_in_a_zip_that_is_not_compressed_again_but_never_among_lines(site):
    answer = post(site, "do/show", b'{"id": 1}', "application/zip")
    assert zipfile.is_zipfile(io.BytesIO(answer.content)) and answer.headers["Content-Encoding"] == "identity"
    assert json.loads(post(site, "do/show", b'{"id": 1}', "application/x-ndjson").text)["event"] == "result"


def test_a_server_whose_queue_is_full_still_does_light_operations(site):
    with ExitStack() as held:
        for _ in range(33):
            held.enter_context(site.app.state.runner.place_in(HEAVY))
        assert [post(site, f"do/{each}").status_code for each in ("setups", "prepare", "ingest")] == [200, 429, 429]


@pytest.mark.parametrize("accept", ["*/*", "application/x-ndjson"])
@pytest.mark.parametrize(("sent", "status"), [(b"[1]", 400), (b'{"id": 1, "more": 2}', 400), (b'{"id": 9}', 404)])
def test_an_operation_that_fails_at_once_has_the_errors_status_in_either_form(site, accept, sent, status):
    assert post(site, "do/show", sent, accept).status_code == status
