"""A real server on loopback, with real clients."""

import io
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day, run

from benchmarks.corpus import CALARCHIVE
from benchmarks.servers import serving
from calarchive import Archive

SCRIPT = "<script>document.title='run'</script>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    paths = [arc(folder, n, drift) for n, drift in enumerate([0, 5, 9e4, 9, 2])]
    paths += [arc(folder, 0.5, name="<img src=x onerror=alert(1)>.fits", INSTRUME=SCRIPT, OBSERVER=SCRIPT)]
    paths += [arc(folder, 6, flux=np.random.default_rng(0).random((8, 1024)))]
    with Archive(folder / "site.db") as archive:
        archive.ingest(paths)
        archive.ingest([arc(folder, n, INSTRUME="CLUMPED") for n in (-400, -399, -20)])
        archive.declare_break("SIMULATED", day(3.5), "service")
        archive.flag(6, SCRIPT, by=SCRIPT)
    with serving(folder / "site.db") as client:
        yield client, folder / "site.db"


@pytest.fixture
def client(site):
    return site[0]


@pytest.mark.parametrize(
    ("route", "command"),
    [
        ("solutions?setup=SIM", "list --setup SIM"),
        ("solutions/1/lines?medium=air", "lines 1 --medium air"),
        ("drift?setup=SIM&reference=2", "drift --setup SIM --reference 2"),
        ("setups?at=2024-01-06", "status --at 2024-01-06"),
        ("best?setup=SIM&at=2024-01-03&interpolate=true", "best --setup SIM --at 2024-01-03 --interpolate --explain"),
    ],
)
def test_the_api_says_what_the_command_line_says(site, route, command):
    said = run("--db", site[1], *command.split(), "--format", "json", status=3 * command.startswith("status")).stdout
    assert site[0].get(f"/api/{route}").json() == json.loads(said) != []


@pytest.mark.slow
def test_every_link_of_the_overview_leads_to_one_setups_page(tmp_path):
    fibres = [(n, drift, {"FIBER": name}) for n in range(3) for name, drift in (("A", 0.0), ("B", 9000.0))]
    frames = [arc(tmp_path, n, drift, name=f"{n}-{drift}.fits", **cards) for n, drift, cards in [*fibres, (4, 0.0, {})]]
    with Archive() as archive:
        archive.ingest(frames)
        assert archive.setups() == ["SIMULATED", "SIMULATED/FIBER=A", "SIMULATED/FIBER=B"]
    with serving("calarchive.db") as client:
        pages = [client.get(link) for link in re.findall(r'href="(/drift\?[^"]*)"', client.get("/").text)]
    solutions = [sorted(set(map(int, re.findall(r'href="/solutions/(\d+)"', each.text)))) for each in pages]
    assert ([each.status_code for each in pages], solutions) == ([200] * 3, [[7], [1, 3, 5], [2, 4, 6]])


def test_the_best_wavelengths_come_as_arrays(site):
    found = site[0].get("/api/wavelengths?setup=SIM&at=2024-01-01T06:00&interpolate=true&medium=air").json()
    with Archive(site[1]) as archive:
        first, second = (archive.solution(each).wavelengths(medium="air") for each in (1, 2))
    np.testing.assert_allclose(np.array(found["wavelengths"], float), 0.75 * first + 0.25 * second, rtol=1e-12)
    assert (found["choice"]["second_id"], np.shape(found["errors"]), found["orders"][0]) == (2, first.shape, 100)


def test_solutions_come_in_pages(client):
    ids, url = [], "/api/solutions?limit=3"
    while url:
        response = client.get(url)
        ids.append([row["id"] for row in response.json()])
        url = response.links.get("next", {}).get("url")
    assert ids == [[8, 9, 10], [1, 6, 2], [3, 4, 5], [7]]


def test_wavelengths_come_as_fits(site):
    with (
        Archive(site[1]) as archive,
        fits.open(io.BytesIO(site[0].get("/api/solutions/2/wavelengths.fits").content)) as hdus,
    ):
        np.testing.assert_array_equal(hdus["WAVE"].data, archive.solution(2).wavelengths())


@pytest.mark.parametrize(
    ("route", "status", "cause"),
    [
        ("/api/solutions/99", 404, "no solution 99"),
        (f"/api/solutions/{10**30}/lines", 404, "no solution"),
        ("/api/solutions/x", 422, "id: "),
        ("/api/solutions/7/wavelengths.fits", 404, "rejected"),
        ("/api/solutions?limit=0", 422, "limit: "),
        ("/api/solutions?since=soon", 400, "'soon' is not a time"),
        ("/api/drift?setup=nothing%00", 404, "no setup matches"),
        ("/api/drift?reference=7", 400, "cannot be the reference"),
        ("/api/best?setup=SIM", 422, "at: "),
        ("/api/best?setup=*&at=2024-01-01", 400, "several setups"),
        ("/api/best?setup=SIM&at=2024-01-01&max_age_hours=nan", 400, "maximum age"),
        ("/api/best?setup=SIM&at=2030-01-01&max_age_hours=1", 404, "further away than 1 h"),
        ("/drift", 400, "name one setup"),
        ("/api/health?setup=*", 400, "name one setup"),
        ("/best?setup=SIM&at=noon", 400, "is not a time"),
        ("/solutions/1?page=0", 422, "page: "),
    ],
)
def test_a_bad_parameter_gets_a_4xx_that_names_the_cause(client, route, status, cause):
    response = client.get(route)
    assert (response.status_code, cause in response.text) == (status, True)


def test_the_api_page_lists_every_route(client):
    routes = client.get("/openapi.json").json()["paths"]
    assert client.post("/api/solutions").status_code == 405
    assert all(route in client.get("/api").text for route in routes)


@pytest.mark.slow
def test_an_empty_archive(location):
    with Archive(location) as archive:
        archive.ingest([])
    with serving(location) as client:
        assert all("is empty" in client.get(page).text for page in ("/", "/best"))
        assert [client.get(f"/api/{route}").json() for route in ("setups", "solutions", "drift")] == [[]] * 3


@pytest.mark.slow
def test_twenty_clients_during_an_ingest_get_no_error(location, tmp_path):
    run("--db", location, "ingest", arc(tmp_path, 0))
    command = [*CALARCHIVE, "--db", location, "ingest", "-j", "1", *(arc(tmp_path, n) for n in range(1, 6))]
    routes = [
        "/",
        "/drift?setup=SIM",
        "/solutions/1",
        "/api/solutions",
        "/api/drift",
        "/api/best?setup=SIM&at=2024-01-05",
    ]
    with (
        serving(location) as client,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as ingest,
    ):

        def visit(number):
            codes = {
                client.get("/solutions/1/plot.png" if number < 2 else "/api/solutions/1/wavelengths.fits").status_code
            }
            for turn in range(300):
                codes.add(client.get(routes[(number + turn) % len(routes)]).status_code)
                if ingest.poll() is not None:
                    break
            return codes

        with ThreadPoolExecutor(20) as pool:
            assert set().union(*pool.map(visit, range(20))) == {200}
    assert ingest.returncode == 0


def test_the_figures_come_by_column(client):
    found = client.get("/api/health?setup=SIM").json()
    arcs, drift = found["arcs"], client.get("/api/drift?setup=SIM").json()
    assert (found["setup"], found["breaks"], found["jumps"]) == ("SIMULATED", [day(3.5).timestamp()], [])
    assert (arcs["id"], arcs["time"]) == ([1, 2, 3, 4, 5, 7], [day(n).timestamp() for n in (0, 1, 2, 3, 4, 6)])
    for name in ("drift_m_s", "n_lines", "resolving_power", "scatter_m_s"):
        assert arcs[name] == [*(pytest.approx(each[name], abs=1e-3) for each in drift), None]
