"""Fill the pages' templates, which escape everything that they are given."""

import base64
import hashlib
from pathlib import Path, PurePath
from typing import Any

import jinja2
from fastapi import Request, Response

from ..exports.records import cell

# A private server gives no style sheet before the login, so that page has its own style within it.
LOGIN_STYLE = (
    "body{max-width:30em;margin:4em auto;padding:0 1em;font:15px/1.45 system-ui,sans-serif}input,button{font:inherit}"
)
_LOGIN_HASH = base64.b64encode(hashlib.sha256(LOGIN_STYLE.encode()).digest()).decode()
# No page has a script within it, and none loads anything from elsewhere; this holds the browser to that.
HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_LOGIN_HASH}'; "
    "img-src 'self' data:; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
}
templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True)
templates.globals |= {"cell": cell, "login_style": LOGIN_STYLE}
templates.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
templates.filters["name"] = lambda path: PurePath(path).name


def page(request: Request, name: str, code: int = 200, /, **values: Any) -> Response:
    """Render the template `name`.html with `values`, and return it as a response with the HTTP status `code`."""
    text = templates.get_template(f"{name}.html").render(request=request, **values)
    return Response(text.encode(errors="backslashreplace"), code, media_type="text/html")
