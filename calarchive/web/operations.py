"""The routes that the Python client calls, one for each declared operation of the backend."""

import inspect
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from ..backend.declare import CALLBACK, OPERATIONS, Operation
from ..caller import LOG, PROGRESS, tell
from ..errors import BadRequest
from ..limits import MB
from ..wire.building import build_fields
from ..wire.hints import parameters_of, result_of
from ..wire.messages import ERROR, JSON, KEY_HEADER, LINES, MEMBER, RESULT, ROUTE, ZIP, pack, unpack
from ..wire.schemas import TEXT, Schemas, array, record
from .access import guarded
from .jobs import Event, Job
from .refusals import described
from .runner import HEAVY, INGESTS, LIGHT

# Compression would hold back the lines of an answer, and gains little on arrays. The second header is for nginx.
AS_IT_IS = {"Content-Encoding": "identity", "X-Accel-Buffering": "no"}
_ZIPPED = {
    "schema": TEXT | {"format": "binary", "description": f"That JSON as {MEMBER}, with the parts that it names."}
}
_KEY = {
    "name": KEY_HEADER,
    "in": "header",
    "schema": TEXT,
    "description": "Any text. Send the same again only if no answer came: the write is then done once.",
}


def operations_router(schemas: Schemas) -> APIRouter:
    """Return a router with a POST route for each operation. The routes' schemas are collected in `schemas`."""
    router = APIRouter(tags=["operations"])
    for each in OPERATIONS.values():
        arguments = {"schema": schemas.of_fields(parameters_of(each.method, CALLBACK))}
        body = {"required": True, "content": {JSON: arguments, ZIP: _ZIPPED}}
        router.add_api_route(
            ROUTE + each.name,
            _endpoint(each),
            methods=["POST"],
            name=each.name,
            operation_id=each.name,
            description=inspect.getdoc(each.method),
            response_class=Response,
            responses={200: {"content": _answers(each, schemas)}},
            **guarded(each.role, requestBody=body, parameters=[_KEY]),
        )
    return router


def _answers(operation: Operation, schemas: Schemas) -> dict[str, Any]:
    """Return the OpenAPI description of an operation's response, by media type."""
    result = schemas.of(result_of(operation.method))
    step, result = (result, {"type": "null"}) if operation.yields else ({"type": "integer"}, result)
    whole = record(result=result, progress=array(step), log=array(record(level=TEXT, message=TEXT)))
    lines = "A line of JSON for each event, with its `event` (log, progress, alive, result or error) and its `content`."
    return {JSON: {"schema": whole}, ZIP: _ZIPPED, LINES: {"schema": TEXT | {"description": lines}}}


def _endpoint(operation: Operation) -> Any:
    """Return the route function that runs an operation as a job, and streams its events or returns them at once."""

    async def endpoint(request: Request) -> Response:
        accepted, is_zip = request.headers.get("Accept", ""), request.headers.get("Content-Type", "").startswith(ZIP)
        lane = INGESTS if operation.yields else HEAVY if operation.is_heavy else LIGHT
        job = await Job.start(request, lane, partial(_work, operation, is_zip), request.headers.get(KEY_HEADER))
        if LINES in accepted:
            if (first := await job.next_event())[0] == ERROR:
                raise first[1]
            return _Lines(job, first)
        answer = {RESULT: await job.result()}
        answer |= {name: [content for kind, content in job.told if kind == name] for name in (PROGRESS, LOG)}
        content, media_type = await run_in_threadpool(pack, answer, ZIP in accepted)
        return Response(content, headers=AS_IT_IS if media_type == ZIP else {}, media_type=media_type)

    return endpoint


def _work(operation: Operation, is_zip: bool, job: Job) -> Any:
    """Read an operation's arguments from the job's body, run it, and return its result.

    An operation that yields sends each item as a progress event, and its result is None.
    """
    sent = unpack(job.body.file, is_zip, job.runner.limits.upload_mb * MB)
    if not isinstance(sent, dict):
        raise BadRequest(f"{operation.name} takes a JSON object of its arguments")
    arguments = build_fields(parameters_of(operation.method, CALLBACK), sent, operation.name, is_strict=True)
    if not operation.yields:
        return job.runner.call(operation, **arguments)
    with job.runner.solving() as backend:
        for each in operation.method(backend, **arguments):
            tell(PROGRESS, each)
            job.check_still_wanted()
    return None


class _Lines(StreamingResponse):
    """A streamed response with a line of JSON for each event. However it ends, it marks the job as abandoned."""

    def __init__(self, job: Job, first: Event) -> None:
        super().__init__(_lines(job, first), headers=AS_IT_IS, media_type=LINES)
        self.job = job

    async def __call__(self, *passed: Any) -> None:
        try:
            await super().__call__(*passed)
        finally:
            self.job.is_abandoned = True


async def _lines(job: Job, event: Event) -> AsyncIterator[bytes]:
    """Yield a line of JSON for `event` and for each later event of the job, ending with the result or the error."""
    while True:
        kind, content = event
        yield pack({"event": kind, "content": described(content) if kind == ERROR else content}, False)[0] + b"\n"
        if kind in (RESULT, ERROR):
            return
        event = await job.next_event()
