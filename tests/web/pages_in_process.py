"""Ask an application for its pages with no server between."""

import asyncio
import html
import re
from contextlib import closing, contextmanager

import httpx

from calarchive import Archive
from calarchive.limits import Limits
from calarchive.web.server import create_app


class Site:
    """The pages of an archive, and its other routes."""

    def __init__(self, archive):
        self.archive, self.app = archive, create_app(archive, limits=Limits(jobs=0))

    def get(self, path, headers=None, **query):
        return self.ask("GET", path, params=query or None, headers=headers)

    def ask(self, method, path, **more):
        async def answered():
            async with httpx.AsyncClient(
                transport=httpx.ASGITransport(self.app), base_url="http://localhost"
            ) as client:
                return await client.request(method, path, **more)

        return asyncio.run(answered())

    def column(self, path, table, name="id", **query):
        """Return one column of a page's table, from its download."""
        return [row[name] for row in self.rows(path, table, **query)]

    def rows(self, path, table, **query):
        return self.get(path, table=table, format="json", **query).json()


@contextmanager
def site_of(location):
    with Archive(str(location)) as archive, closing((site := Site(archive)).app.state.runner):
        yield site


def words(answer):
    """Return a page's text, without its tags and with single spaces."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", answer.text)).split())


def links(answer):
    """Return a page's addresses by the text of their links."""
    return {
        text: html.unescape(to) for to, text in re.findall(r'<a [^>]*?href="([^"]*)"[^>]*>([^<]*)</a>', answer.text)
    }
