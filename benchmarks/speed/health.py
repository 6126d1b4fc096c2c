"""The cost of a scrape of /metrics at 100 and at 100,000 frames, and of the health page at 100,000.

python -m benchmarks.speed.health [sqlite] [postgres]
"""

import shutil
import sys
from contextlib import ExitStack
from functools import partial

import httpx
import pandas as pd
from playwright.sync_api import Browser, sync_playwright

from benchmarks.databases import KINDS, scratch, sql
from benchmarks.servers import serving
from benchmarks.speed.scale import add_setup, seconds
from calarchive.store.schema import models as m

# Without these, Chromium calls its makers' servers.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
# It returns once the next picture has been drawn.
ZOOM = """async () => {
  const start = performance.now();
  document.querySelector('[aria-label="Zoom out"]').click();
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - start) / 1000;
}"""


def chromium_path() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


def in_browser(browser: Browser, client: httpx.Client) -> dict[str, float]:
    page = browser.new_page(base_url=str(client.base_url))
    shown = seconds(lambda: (page.goto("/drift?setup=A"), page.wait_for_selector("#scatter_m_s canvas")))
    page.get_by_label("Zoom in").click()
    zoom = page.evaluate(ZOOM)
    page.close()
    return {"page, until drawn": shown, "zoom out to all": zoom}


def main() -> None:
    for kind in sys.argv[1:] or KINDS:
        with ExitStack() as stack:
            clients = {}
            for count in (100, 100_000):
                add_setup(location := stack.enter_context(scratch(kind)), "A", count, with_lines=False)
                if kind == "postgres":
                    sql(location, f"ANALYZE {', '.join(m.Base.metadata.tables)}")
                clients[count] = stack.enter_context(serving(location))
            browser = stack.enter_context(sync_playwright()).chromium.launch(
                executable_path=chromium_path(), args=QUIET
            )
            turns = [
                {"frames": count, "scrape": seconds(partial(client.get, "/metrics"))}
                | (in_browser(browser, client) if turn % 7 == 1 else {})
                for turn in range(21)
                for count, client in clients.items()
            ]
            times = pd.DataFrame(turns).groupby("frames").median().T
            print(kind, times.assign(growth=times[100_000] / times[100]).round(3), sep="\n", flush=True)


if __name__ == "__main__":
    main()
