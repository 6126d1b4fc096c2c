"""A read-only view of an archive over HTTP, with FastAPI, which is an extra."""

from importlib.util import find_spec

from ..errors import CalarchiveError

if not all(map(find_spec, ("fastapi", "jinja2", "matplotlib", "prometheus_client", "uvicorn"))):
    raise CalarchiveError("serving needs the web extra of calarchive")
