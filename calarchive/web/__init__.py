"""The server: an archive's pages, its JSON API and its operations. It uses FastAPI, which is an extra."""

from importlib.util import find_spec

from ..errors import CalarchiveError

if not all(map(find_spec, ("fastapi", "jinja2", "matplotlib", "prometheus_client", "uvicorn"))):
    raise CalarchiveError("serving needs the web extra of calarchive")
