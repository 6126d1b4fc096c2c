"""The plain routes, the OpenAPI document, and the manual's examples for curl."""

import gzip
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, star
from jsonschema_rs import Draft202012Validator

from benchmarks.databases import sql
from benchmarks.servers import client_of, in_this_process, new_token
from calarchive import Archive

MANUAL = Path(__file__).parents[2] / "docs" / "service.md"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    token = new_token(folder / "site.db", "south", "admin")
    with in_this_process(folder / "site.db") as url, client_of(url, token) as client:
        for hour, drift in ((6, 0.0), (8, 100.0)):
            content = gzip.compress(arc(folder, hour / 24, drift).read_bytes())
            client.ingested = client.post(f"/api/ingest?name=night/{hour}.fits.gz", content=content)
        client.location = folder / "site.db"
        yield client


def closed(schema):
    """Return a schema under which an object has no fields but those that are described."""
    if not isinstance(schema, dict | list):
        return schema
    if isinstance(schema, list):
        return list(map(closed, schema))
    return ({"additionalProperties": False} if "properties" in schema else {}) | {
        k: closed(v) for k, v in schema.items()
    }


def test_every_route_is_typed_and_real_answers_are_of_their_types(client):
    document, when = client.get("/openapi.json").json(), "setup=SIM&at=2024-01-01T07:00"
    for methods in document["paths"].values():
        assert all(each["schema"] for how in methods.values() for each in how["responses"]["200"]["content"].values())
    assert set(re.findall(r'schemas/(\w+)"', json.dumps(document))) <= set(document["components"]["schemas"])
    gets = [
        "setups",
        "solutions",
        "solutions/1",
        "solutions/1/lines",
        "drift",
        "drift?by_order=true",
        "health?setup=SIM",
    ]
    answers = [client.get(f"/api/{each}") for each in (*gets, f"best?{when}", f"wavelengths?{when}")]
    answers += [client.get("/health"), client.ingested, client.post(f"/api/wavelengths?{when}&record=job")]
    at = {"setup": "SIM", "at": "2024-01-01", "rules": {}}
    calls = {"show": {"id": 1}, "subject": {"id": 1}, "health": {"which": {}}, "best_at": at, "original": {"id": 1}}
    answers += [client.post(f"/api/do/{name}", json=arguments) for name, arguments in calls.items()]
    for answer in answers:
        route = document["paths"][answer.url.path.replace("/1", "/{id}")][answer.request.method.lower()]
        schema = route["responses"][str(answer.status_code)]["content"]["application/json"]["schema"]
        Draft202012Validator(closed(schema | {"components": document["components"]})).validate(answer.json())


def test_one_request_ingests_and_one_calibrates(client, tmp_path):
    said = client.ingested.json()
    assert (said["outcome"], said["solutions"][0]["m0"], said["solutions"][0]["id"]) == ("stored", 100, 2)
    assert "truncated" in client.post("/api/ingest?name=cut.fits", content=arc(tmp_path, 0).read_bytes()[:9000]).text
    frame = star(tmp_path, 0.24).read_bytes()
    with fits.open(io.BytesIO(client.post("/api/apply?name=s.fits", content=frame).content)) as hdus:
        np.testing.assert_allclose(hdus["WAVE"].data, SMALL.wavelengths(), rtol=1.5e-6)
        first = hdus[0].header["CALUID"]
    other = star(tmp_path, 0.25).read_bytes()
    assert client.post(f"/api/apply?name=t.fits&replaces={first}", content=other).status_code in (400, 404, 422)
    merged = client.post(f"/api/apply?name=s.fits&merged=true&replaces={first}", content=frame)
    assert fits.getdata(io.BytesIO(merged.content)).ndim == 1
    with Archive(client.location) as archive:
        assert archive.uses(frame).uid.tolist() == [fits.getval(io.BytesIO(merged.content), "CALUID")]
        archive.flag(1, "dim")
        assert "south fetched it" in archive.redo()[0].message
        archive.unflag(1, "fine")
    assert client.post("/api/apply?name=s.fits&max_age_hours=0.01", content=frame).json()["candidates"]


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_wavelengths_as_fits_are_those_of_the_json(client, medium):
    route = f"/api/wavelengths?setup=SIM&at=2024-01-01T06:30&interpolate=true&medium={medium}"
    said, content = client.get(route).json(), client.get(f"{route}&format=fits").content
    assert client.get(route, headers={"Accept": "application/fits"}).content == content
    with fits.open(io.BytesIO(content)) as hdus:
        np.testing.assert_allclose(hdus["WAVE"].data, np.array(said["wavelengths"], float), rtol=1e-13)
        np.testing.assert_allclose(hdus["WAVE_ERR"].data, np.array(said["errors"], float), rtol=1e-5)
        assert [hdus[0].header[name] for name in ("MEDIUM", "CALID", "CALIDB", "CALWGT")] == [medium, 1, 2, 0.25]


@pytest.mark.parametrize(
    ("at", "wanted"),
    [
        ("T08:00+02:00", 1),
        ("T08:00:00+0200", 1),
        ("T08:00%2B02:00", 1),
        ("+08:00+02", 1),
        ("+08:00", 2),
        ("T06:00-02:00", 2),
        ("T08+02:00", None),
        ("T08+02", None),
    ],
)
def test_a_plus_in_a_time_zone_is_not_misread(client, at, wanted):
    answer = client.get(f"/api/best?setup=SIM&at=2024-01-01{at}")
    assert (answer.json()[0]["id"] if answer.status_code == 200 else None) == wanted


@pytest.mark.parametrize("slip", ["max_age=24", "max-age=24", "age=1", "Before=true", "interp=true", "asof=2020-01-01"])
def test_a_near_miss_of_a_parameter_is_refused(client, slip):
    for route in ("/api/best", "/api/wavelengths", "/best"):
        answer = client.get(f"{route}?setup=SIM&at=2024-01-01&{slip}")
        assert (answer.status_code, "did you mean" in answer.text) == (400, True)
    assert client.get("/api/best?setup=SIM&at=2024-01-01&_=123&t=4&nocache=5").status_code == 200
    assert client.get("/api/wavelengths?setup=SIM&at=2024-01-01&record=job").status_code == 400
    assert client.post("/api/ingest?name=a.fits&profile=x", content=b"x").status_code == 400


@pytest.mark.slow
def test_the_manuals_examples_for_curl_run(tmp_path):
    arc(tmp_path, 0, name="thar.fits", INSTRUME="UVES/blue")
    star(tmp_path, 0.1, INSTRUME="UVES/blue").rename("star.fits")
    (script,) = re.findall(r"```bash\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    token = new_token("site.db", "south", "admin")
    with in_this_process("site.db", private=True) as url:
        own = {"CALARCHIVE_DB": url, "CALARCHIVE_TOKEN": token, "NO_PROXY": "127.0.0.1"}
        subprocess.run(["bash", "-ec", script], env=os.environ | own, check=True)
    for name in ("star_calibrated.fits", "wave.fits"):
        np.testing.assert_allclose(fits.getdata(name, "WAVE"), SMALL.wavelengths(), rtol=1.5e-6)
    assert sql("site.db", "SELECT count(*) FROM products") == [(2,)]
    assert sql("site.db", "SELECT made_by FROM decisions WHERE kind = 'flag'") == [("south",)]


@pytest.mark.slow
@pytest.mark.parametrize("role", [None, "admin"])
def test_schemathesis_finds_no_500_and_no_write_without_a_token(tmp_path, role):
    """$CALARCHIVE_FUZZ_EXAMPLES and $CALARCHIVE_FUZZ_SEED make a longer run."""
    location = os.environ.get("CALARCHIVE_FUZZ_DB", "site.db")
    token = new_token(location, "fuzzer", "admin")
    with Archive(location) as archive:
        archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1)])
    before = sql(location, "SELECT written_at FROM archive_state")
    examples, seed = (os.environ.get(f"CALARCHIVE_FUZZ_{name}", "3") for name in ("EXAMPLES", "SEED"))
    options = ["--checks", "not_a_server_error", "--phases", "fuzzing", "--max-examples", examples, "--seed", seed]
    options += ["--header", f"Authorization: Bearer {token}"] if role else []
    with in_this_process(location) as url:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json", *options]
        done = subprocess.run(command, env=os.environ | {"NO_PROXY": "127.0.0.1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert (sql(location, "SELECT written_at FROM archive_state") != before) == bool(role)
