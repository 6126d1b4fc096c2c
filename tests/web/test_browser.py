"""The pages, in Chromium: on a wide screen and on a phone, from an open server and from a private one."""

import csv
import io
import json
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import CCD, SMALL, arc, day, lacking, run, small_flux, star
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright
from scipy.ndimage import binary_opening, center_of_mass, label

from benchmarks.servers import client_of, in_this_process, new_token
from benchmarks.speed.health import QUIET, chromium_path
from calarchive import Archive, ReadOptions, Rules
from calarchive.plots.style import BLUE, ORANGE
from calarchive.simulation.demo import write_frame
from calarchive.solver.judging.gate import LIMITS
from calarchive.store.attempts import begin_attempt, fail_attempt
from calarchive.web.pages.words import CHECKS, in_words

pytestmark = pytest.mark.slow
SCRIPT, FORMULA = "<script>document.title='run'</script>", "=1+1 <img src=x onerror=alert(1)> 100%_.fits"
AXE = Path(sys.prefix, "node_modules/axe-core/axe.min.js")
LONG_DAYS = 104
BEST = "/best?setup=SIMULATED&at=2024-01-01T06:00&interpolate=true"
PAGES = ["/", "/drift?setup=SIMULATED", "/drift?setup=LONG", "/drift?setup=ETALON", "/drift?setup=SIMULATED&since=x"]
PAGES += ["/solutions/1?open=checks,header,lines", "/solutions/7", "/solutions/8", "/solutions/999", BEST, "/best?at=x"]
PAGES += ["/night?date=2024-01-01", "/night?date=2024-01-06", "/search?q=2024-01-02", "/search", "/api"]


def fill(location, folder):
    """Ingest a small setup with one arc of each fate. Its solutions are 1 to 8."""
    paths = [arc(folder, n, drift) for n, drift in enumerate([0, 5, 9e4, 9, 2])]
    paths += [arc(folder, 0.5, name=FORMULA, INSTRUME=SCRIPT, OBSERVER=SCRIPT)]
    paths += [arc(folder, 6, flux=np.random.default_rng(0).random((8, 1024))), arc(folder, 5.7, name="Élan.fits")]
    kinds = [("dark", 0.6), ("dark", 0.7), ("flat", 0.8)]
    unlit = [
        write_frame(
            folder / f"{kind}{n}.fits",
            CCD.flat() if kind == "flat" else CCD.read_out(seed=n),
            day(time),
            IMAGETYP=kind,
            INSTRUME="CAMERA",
        )
        for n, (kind, time) in enumerate(kinds)
    ]
    with Archive(str(location)) as archive:
        for each in (*paths, *unlit):
            archive.ingest(each)
        archive.declare_break("SIMULATED", day(3.5), "new fibre", by="ada")
        archive.flag(6, SCRIPT, by="=cmd")
        archive.flag(unlit[1], "the dome light was on", by="ada")
        archive.withdraw(8, "another spectrograph", by="ada")
        archive.apply(star(folder, 0.9), folder / "product.fits")


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    fill(location := folder / "site.db", folder)
    # The same few exposures over and over, which are solved once.
    fluxes = [small_flux(n % 13, 40_000.0 * (n >= 70)) for n in range(LONG_DAYS)]
    etalons = [
        arc(folder, 200 + n / 2, flux=SMALL.etalon(100.0, n), IMAGETYP="ETALON", INSTRUME="ETALON") for n in range(2)
    ]
    with Archive(location) as archive:
        archive.ingest([arc(folder, 300 + n, flux=each, INSTRUME="LONG") for n, each in enumerate(fluxes)])
        archive.ingest([arc(folder, 200.1, flux=small_flux(1), INSTRUME="ETALON"), *etalons])
        archive.set_policy("LONG", "the plan", interpolate=True)
    token = new_token(location, "visitor", "read")
    with in_this_process(location) as url, in_this_process(location, private=True) as private:
        yield Site(location, url, private, token)


@dataclass
class Site:
    location: Path
    url: str
    private: str
    token: str


@pytest.fixture(scope="module")
def browser():
    chromium = chromium_path() or lacking("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=chromium, args=QUIET))
        launched.close()


def opened(browser, url, width, token=None):
    """Give a page, and check afterward that it asked no other host for anything and that no script failed."""
    size = {"width": width, "height": 1200}
    page = browser.new_page(base_url=url, viewport=size, has_touch=width < 500, timezone_id="Asia/Tokyo")
    asked, complaints = [], []
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: asked.append(request.url))
    page.on(
        "console",
        lambda said: None if said.type == "verbose" or "status of 4" in said.text else complaints.append(said.text),
    )
    if token:
        page.goto("/")
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("Setups")
    yield page
    page.close()
    assert (all(each.startswith(url) for each in asked), complaints) == (True, [])


@pytest.fixture(params=[(1280, False), (390, True), (390, False), (1280, True)], ids=str)
def page(request, browser, filled):
    width, is_private = request.param
    yield from opened(browser, *((filled.private, width, filled.token) if is_private else (filled.url, width)))


@pytest.fixture(params=[1280, 390])
def open_page(request, browser, filled):
    yield from opened(browser, filled.url, request.param)


def by_keys(page, target, key="Enter"):
    """Reach an element with the Tab key alone, and press a key on it."""
    element = target.element_handle()
    for _ in range(200):
        if element.evaluate("each => each === document.activeElement"):
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key never reaches {target}")


def downloaded(page, name):
    with page.expect_download() as waiting:
        by_keys(page, page.get_by_role("link", name=name))
    return Path(waiting.value.path()).read_bytes()


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


def column(page, table, name):
    return page.get_by_role("table", name=table).locator(f"td.{name}")


def search(page, text):
    by_keys(page, page.get_by_role("searchbox"), "Control+a")
    page.keyboard.insert_text(text)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def coloured(page, chart, colour):
    """Return the middle of each patch of that colour on a chart, from the left, as places on the page."""
    box = page.locator(f"#{chart} canvas").bounding_box()
    picture = imread(io.BytesIO(page.screenshot(clip=box, full_page=True)))[..., :3]
    own = binary_opening(abs(picture - to_rgb(colour)).max(axis=-1) < 0.02, np.ones((3, 3)))
    patches, count = label(own)
    return sorted((box["x"] + x, box["y"] + y) for y, x in center_of_mass(own, patches, range(1, count + 1)))


def drag(page, start, end, y):
    """Drag across a chart: with a finger on a phone, and else with the mouse."""
    if page.viewport_size["width"] > 500:
        page.mouse.move(start, y)
        page.mouse.down()
        page.mouse.move(end, y, steps=3)
        return page.mouse.up()
    device = page.context.new_cdp_session(page)
    for kind, xs in (("Start", [start]), *(("Move", [x]) for x in np.linspace(start, end, 6)[1:]), ("End", [])):
        device.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [{"x": x, "y": y} for x in xs]})


def test_a_drag_zooms_every_chart_and_the_address_and_the_download_have_that_view(page):
    page.goto("/drift?setup=SIMULATED")
    x, y = np.transpose(coloured(page, "drift_m_s", BLUE))
    np.testing.assert_allclose((x - x[0]) / (x[1] - x[0]), [0, 1, 3, 4], atol=0.06)
    drift = page.request.get("/api/drift?setup=SIMULATED&status=accepted").json()
    assert np.corrcoef(y, [each["drift_m_s"] for each in drift])[0, 1] < -0.999
    drag(page, x[0] - 5, x[1] + 5, y.mean())
    expect(page.locator("#range")).to_have_text(re.compile("2023-12-31 2.* to 2024-01-02 0"))
    shown, points = page.locator("#range").inner_text(), coloured(page, "scatter_m_s", BLUE)
    assert points[1][0] - points[0][0] > 0.55 * page.viewport_size["width"]
    assert [row["id"] for row in rows_of(downloaded(page, "CSV: The arcs in view"))] == ["1", "2"]
    page.goto(page.url)
    expect(page.locator("#range")).to_have_text(shown)
    page.evaluate("scrollTo(0, 0)")
    np.testing.assert_allclose(coloured(page, "scatter_m_s", BLUE), points, atol=1)
    by_keys(page, page.get_by_role("button", name="All"))
    assert page.url.endswith("/drift?setup=SIMULATED")


def test_each_mark_says_what_it_is_and_the_keys_reach_an_arc(page, filled):
    with Archive(filled.location) as archive:
        drift, long = (archive.drift(each).drift_m_s.to_numpy() for each in ("SIMULATED", "LONG"))
    page.goto("/drift?setup=LONG")
    expect(page.locator("#drift_m_s .remark")).to_have_text([f"jump +{long[70] - long[69]:.0f} m/s"])
    page.goto("/drift?setup=SIMULATED")
    step = f"{drift[4] - drift[3]:+.1f}".replace("-", "−")
    notes = [f"↑ suspect, +{drift[2]:.0f} m/s", f"declared break {step} m/s, 2024-01-04: new fibre"]
    expect(page.locator("#drift_m_s .remark")).to_have_text(notes)
    expect(column(page, "Jumps", "made_by")).to_have_text(["ada"])
    by_keys(page, page.locator("#drift_m_s .u-over"), "ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#readout")).to_contain_text("2024-01-02 00:00:00, accepted solution 2. Drift [m/s]: ")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text("Solution 2")


def test_a_month_takes_one_choice_and_the_view_outlasts_the_next_page(page):
    page.goto("/drift?setup=LONG")
    by_keys(page, page.get_by_label("Go to"), "End")
    expect(page.locator("#range")).to_have_text("2024-10-01 00:00 to 2024-11-01 00:00 UTC")
    page.get_by_label("Go to").select_option("2024-12")
    for name in ("Week", "Month"):
        page.get_by_role("button", name=name).click()
        expect(page.locator("#range")).to_contain_text("2024-12-")
    shown = page.locator("#range").inner_text()
    page.get_by_role("link", name="Next").click()
    expect(column(page, "Solutions", "id")).to_have_count(LONG_DAYS - 100)
    expect(page.locator("#range")).to_have_text(shown)
    rows = json.loads(page.request.get(page.get_by_label("JSON: Solutions").evaluate("link => link.href")).body())
    assert [Path(row["file"]).name for row in rows] == [f"arc_{300 + n}.00.fits" for n in range(LONG_DAYS)][::-1]


def test_a_point_leads_to_its_solution_and_that_to_the_best_calibration(open_page):
    page = open_page
    page.goto("/")
    page.get_by_role("link", name="SIMULATED").click()
    suspect = coloured(page, "drift_m_s", ORANGE)[0]
    if page.viewport_size["width"] > 500:
        page.mouse.click(*suspect)
    else:
        page.touchscreen.tap(*suspect)
        page.locator("#readout").get_by_role("link", name="solution 3").tap()
    expect(page.locator(".banner")).to_contain_text("Suspect: shifted")
    page.get_by_text("Plot of the lines").click()
    expect(page.locator("img").first).to_have_js_property("naturalWidth", 1200, timeout=60_000)
    page.get_by_role("link", name="Best calibration at this time").click()
    expect(page.locator("#answer")).to_contain_text("Use solution 2")
    expect(page.get_by_text("the nearer solution 3 disagrees")).to_be_visible()


def test_the_download_is_the_interpolated_answer_of_the_setup_that_was_meant(page, filled):
    page.goto("/best?setup=simul&at=2024-01-01T06:00")
    expect(page.get_by_label("Setup", exact=True)).to_have_value("SIMULATED")
    by_keys(page, page.get_by_label("Interpolate"), "Space")
    by_keys(page, page.get_by_role("button", name="Find"))
    expect(page.locator("#answer")).to_contain_text("with 25% of solution 2")
    with Archive(filled.location) as archive:
        first, second = (archive.solution(each).wavelengths(medium="air") for each in (1, 2))
    wave = fits.getdata(io.BytesIO(downloaded(page, "in air")), "WAVE")
    np.testing.assert_allclose(wave, 0.75 * first + 0.25 * second, rtol=1e-12)


def test_a_policy_shows_in_the_form_and_can_be_unticked(open_page):
    open_page.goto("/best?setup=LONG&at=2024-11-01T06:00")
    expect(open_page.locator("#answer")).to_contain_text("with 25%")
    open_page.get_by_label("Interpolate").uncheck()
    open_page.get_by_role("button", name="Find").click()
    expect(open_page.locator("#answer")).to_contain_text("6.0 h away.")
    expect(open_page.get_by_label("Interpolate")).not_to_be_checked()


def test_a_slip_keeps_the_form_with_a_message_beside_its_field(page):
    page.goto(BEST)
    at, age = page.get_by_label("Mid-exposure"), page.get_by_label("Greatest age")
    at.fill("2024-06-31")
    age.fill("a while")
    page.keyboard.press("Enter")
    expect(at).to_have_accessible_description("'2024-06-31' is not a time; that month has 30 days.")
    expect(age).to_have_accessible_description(re.compile("'a while' is not a length of time"))
    expect(age).to_have_value("a while")
    expect(page.get_by_label("Interpolate")).to_be_checked()
    at.fill("2024-01-01T06:00")
    age.fill("12h")
    page.keyboard.press("Enter")
    expect(column(page, "Candidates", "verdict").nth(1)).to_have_text(
        "further away than 12 h, the greatest age that you gave"
    )
    page.goto("/best?setup=L&at=2024-01-01")
    expect(page.get_by_label("Setup", exact=True)).to_have_accessible_description(
        re.compile("could mean .*ETALON, LONG")
    )
    page.goto("/drift?setup=SIMULATED&since=2024-01-03&until=2024-01-02")
    expect(page.get_by_label("To", exact=True)).to_have_accessible_description("This is before the start of the range.")


def test_one_field_finds_a_file_a_date_a_setup_or_an_id(page, filled):
    with Archive(filled.location) as archive:
        uid, sha256 = archive.uses().uid[0], archive.show(4).sha256
    page.goto("/")
    arcs = {
        "ARC_001": [2],
        "élan": [8],
        "*_00[": [],
        "arc_00?.00*": [1, 2, 3, 4, 5, 7],
        "2024-01-02": [2],
        "60313": [4],
    }
    arcs |= {
        "2024-01-05 00:30": [5],
        "solution 5": [5],
        "#8": [8],
        sha256[:12]: [4],
        "simul 2024-01-01": [1],
        "%_": [6],
    }
    arcs |= {"SIMULATED 2024-01-05 00:00": [5], "'./arc_001.00.fits'": [2]}
    for text, ids in arcs.items():
        search(page, text)
        assert (text, column(page, "Arcs", "id").all_inner_texts()) == (text, list(map(str, ids)))
    search(page, "4")
    expect(column(page, "Arcs", "id").first).to_have_text("4")
    others = {"long": ("Setups", "setup", ["LONG"]), "dark": ("Darks", "file", ["dark0.fits", "dark1.fits"])}
    for text, (table, name, found) in (others | {uid: ("Products", "output", ["product.fits"])}).items():
        search(page, text)
        expect(column(page, table, name)).to_have_text(found)
    search(page, "2024-02-30")
    expect(page.get_by_role("searchbox")).to_have_accessible_description(re.compile("that month has 29 days"))


def test_a_solution_has_its_decisions_its_products_and_plain_words(page, filled):
    page.goto("/solutions/2")
    expect(column(page, "Products", "science")).to_have_text(["star_000.90.fits"])
    assert str(filled.location.parent) not in downloaded(page, "CSV: Products").decode()
    for name in ("Checks", "Matched lines"):
        by_keys(page, page.locator("summary", has_text=name))
    page.wait_for_url("**open=checks,lines")
    page.goto(page.url)
    expect(column(page, "Matched", "fitted").first).to_be_visible()
    assert not re.search(r"_fwhm|_sigma|--", page.locator("main").inner_text())
    with Archive(filled.location) as archive:
        pixels = archive.lines(2).pixel.tolist()
    found = rows_of(page.request.get(page.get_by_label("CSV: Matched").evaluate("link => link.href")).body())
    assert [float(row["pixel"]) for row in found] == pixels
    assert len(pixels) > 100
    page.goto("/solutions/8")
    expect(page.locator(".banner")).to_contain_text("Withdrawn by ada: another spectrograph.")
    expect(column(page, "Decisions", "decision")).to_have_text(["withdrawn"])


def test_a_night_has_its_frames_and_what_was_set_aside(page):
    page.goto("/solutions/2")
    by_keys(page, page.get_by_role("link", name="2024-01-01"))
    expect(column(page, "Arcs", "id")).to_have_text(["6", "2"])
    expect(column(page, "Darks", "file")).to_have_text(["dark0.fits", "flat2.fits"])
    expect(column(page, "Skipped", "reason")).to_contain_text([SCRIPT, "the dome light was on"])
    expect(column(page, "Products", "output")).to_have_text(["product.fits"])
    page.goto("/night?date=2024-01-05")
    by_keys(page, page.get_by_role("link", name="Later: 2024-01-06"))
    expect(column(page, "Skipped", "status")).to_have_text(["withdrawn", "rejected"])
    page.goto("/night?date=2024-01-01&hour=0")
    expect(column(page, "Arcs", "id")).to_have_text(["1", "6"])
    page.goto("/night")
    page.wait_for_url("**date=2025-02-06")


def test_what_users_wrote_stays_text(page):
    page.goto("/")
    search(page, SCRIPT)
    expect(page.locator("h1")).to_have_text(f"Search for “{SCRIPT}”")
    expect(column(page, "Arcs", "file")).to_have_text([FORMULA])
    page.get_by_role("table", name="Setups").get_by_role("link").click()
    expect(page.locator("h1")).to_have_text(f"Health of {SCRIPT}")
    expect(page.locator("#drift_m_s canvas")).to_be_visible()
    page.goto("/solutions/6?open=header")
    expect(page.locator("h1")).to_have_text(f"Solution 6: {FORMULA}")
    expect(column(page, "Header", "value")).to_contain_text([SCRIPT])
    (row,) = rows_of(downloaded(page, "CSV: Decisions"))
    assert (row["made_by"], row["reason"], page.locator("main script, h1 img").count()) == ("'=cmd", SCRIPT, 0)


CUT_OFF = """() => [...document.querySelectorAll("td, pre, input, select, button")].filter((each) => {
  const [box, isEmpty] = [each.getBoundingClientRect(), each.matches("td:empty, [type=hidden], details:not([open]) *")];
  const overflows = each.matches("td, pre") && each.scrollWidth > each.clientWidth + 1;
  return !isEmpty && (!box.width || box.right > innerWidth || overflows);
}).map((each) => each.outerHTML)"""


def faults_of(page):
    """Return what axe-core calls serious, and whatever is hidden or cut off."""
    page.evaluate(AXE.read_text() if AXE.exists() else lacking("axe-core is absent; make test-slow installs it"))
    found = page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")["violations"]
    serious = [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]
    return (
        serious + page.evaluate(CUT_OFF) + page.evaluate("document.body.scrollWidth > innerWidth ? ['too wide'] : []")
    )


def test_no_page_has_a_serious_fault_or_hides_anything(open_page, filled):
    for address in PAGES:
        open_page.goto(address)
        assert (address, faults_of(open_page)) == (address, [])
    for width in (700, 1100, 1440):
        open_page.set_viewport_size({"width": width, "height": 900})
        for address in ("/", "/drift?setup=SIMULATED", "/night?date=2024-01-01"):
            open_page.goto(address)
            assert (address, width, open_page.evaluate(CUT_OFF)) == (address, width, [])


@pytest.mark.parametrize("width", [1280, 390])
def test_the_login_has_no_serious_fault_and_leads_on_to_the_view_that_was_asked_for(browser, filled, width):
    for page in opened(browser, filled.private, width):
        page.goto("/drift?setup=LONG&from=2024-11&to=2024-11")
        assert faults_of(page) == []
        page.keyboard.insert_text(filled.token)
        page.keyboard.press("Enter")
        expect(page.locator("#range")).to_have_text("2024-11-01 00:00 to 2024-11-30 23:59 UTC")


def test_an_etalon_has_its_own_marks_and_a_page(open_page):
    open_page.goto("/drift?setup=ETALON")
    expect(open_page.locator(".key")).to_contain_text("etalon")
    column(open_page, "Solutions", "id").first.get_by_role("link").click()
    open_page.locator("summary", has_text="Checks").click()
    expect(column(open_page, "Checks", "check").last).to_have_text("Slip of a row against the others [modes]")
    expect(column(open_page, "Figures", "anchor_id")).to_have_count(1)


def test_every_example_of_the_api_page_runs(browser, filled, tmp_path):
    arc(tmp_path, 1, name="arc.fits")
    star(tmp_path, 1).rename("star.fits")
    with Archive("own.db") as archive:
        archive.ingest(arc(tmp_path, 0))
    token = new_token("own.db", "keeper", "admin")
    with in_this_process("own.db", private=True) as url:
        for page in opened(browser, url, 390, token):
            page.context.grant_permissions(["clipboard-read", "clipboard-write"])
            page.goto("/api")
            commands = page.locator("pre").all_inner_texts()
            by_keys(page, page.get_by_role("button", name="Copy").first)
            expect(page.get_by_text("Copied")).to_be_visible()
            assert page.evaluate("navigator.clipboard.readText()") == commands[0]
        assert len(commands) > 14
        for each in commands:
            line = f"CALARCHIVE_TOKEN={token}; {each} --noproxy '*' --silent --write-out ' %{{http_code}}'"
            assert (each, subprocess.run(line, shell=True, capture_output=True).stdout[-4:]) == (each, b" 200")


@pytest.mark.parametrize(("location", "width"), [("sqlite", 390), ("postgres", 1280)], indirect=["location"])
def test_an_empty_archive_and_a_small_one_on_each_database(browser, location, tmp_path, width):
    with Archive(location) as archive:
        archive.ingest([])
    with in_this_process(location) as url:
        for page in opened(browser, url, width):
            for address in ("/", "/best", "/night", "/search?q=a%00", "/api"):
                assert (page.goto(address).status, faults_of(page)) == (200, [])
                assert address in ("/api", "/search?q=a%00") or "The archive is empty" in page.content()
            fill(location, tmp_path)
            for address in (each for each in PAGES if not re.search("LONG|ETALON|=x|99", each)):
                assert (address, page.goto(address).status) == (address, 200)
                for link in page.locator("a[href*='format=']").evaluate_all("all => all.map((each) => each.href)"):
                    assert (link, page.request.get(link).status) == (link, 200)
            search(page, "élan")
            expect(column(page, "Arcs", "status")).to_have_text(["withdrawn"])


def test_a_download_is_the_answer_that_was_shown_though_a_nearer_arc_has_come(tmp_path):
    run("ingest", arc(tmp_path, 0))
    with Archive() as archive, in_this_process("calarchive.db") as url, client_of(url) as client:
        link = re.search(r'href="(/api/wavelengths[^"]*)"', client.get("/best?setup=SIM&at=2024-01-02").text)[1]
        archive.ingest(arc(tmp_path, 1))
        assert archive.best(setup="SIM", at="2024-01-02", rules=Rules())[0].id == 2
        assert fits.getval(io.BytesIO(client.get(link.replace("&amp;", "&")).content), "CALID") == 1
        archive.resolve(1)
        assert re.search(r"Replaced.*/solutions/3", client.get("/solutions/1").text, re.S)
        with archive._backend.database.writing() as tx:
            fail_attempt(tx, begin_attempt(tx, archive.show(2).sha256, "host", 1), "it took too long")
        (row,) = client.get("/night?date=2024-01-01&table=aside&format=json").json()
        assert (row["id"], row["reason"]) == (2, "it took too long")


def test_the_pages_follow_an_archive_that_has_been_corrected(tmp_path):
    run("ingest", arc(tmp_path, 0), arc(tmp_path, 1), arc(tmp_path, 2), arc(tmp_path, 0.1, INSTRUME="SIM2"))
    with Archive() as archive, in_this_process("calarchive.db") as url, client_of(url) as client:
        then = archive.show(4).created_at.strftime("%Y-%m-%dT%H:%M:%S.%f")
        link = re.search(
            r'href="(/api/best[^"]*)"', client.get("/best?setup=SIM2&at=2024-01-02&as_of=2100-01-01").text
        )[1]
        archive.wavelengths(setup="SIMULATED", at=day(1), record="run 7/star")
        archive.set_policy("SIMULATED", "the plan", interpolate=True)
        archive.refile(4, "renamed", reading=ReadOptions(instrument="OTHER"))
        archive.refile(2, "the clock", reading=ReadOptions(observed_at=day(30)))
        assert client.get(link.replace("&amp;", "&")).json()[0]["id"] == 4
        assert "solution 4" in client.get("/best", params={"setup": "SIM2", "at": "2024-01-02", "as_of": then}).text
        ticks = [
            " checked" in client.get(f"/best?setup=SIMULATED&at=2024-01-02&as_of={each}").text for each in (then, "")
        ]
        assert ticks == [False, True]
        assert "arrays, for run 7/star" in client.get("/search?q=run").text
        assert "Later: 2024-01-02" in client.get("/night?date=2024-01-01T03:00").text
        assert client.get("/drift?setup=E").headers["location"] == "/search?q=E"


def test_every_check_has_plain_words_and_a_users_words_are_left_alone():
    assert set(CHECKS) > set(LIMITS)
    failure = "failed at the quality stage: the lines scatter (left_out_scatter_fwhm is 0.2, limit 0.12); check"
    assert in_words(failure) == "failed at the quality stage: the lines scatter (0.2, where the limit is 0.12); check"
    assert in_words(said := "ada: taken after the frame (--before)") == said
