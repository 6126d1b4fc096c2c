"""Routes that ingest or calibrate one file in one request, for curl and for programs in other languages."""

from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from ..apply.product_spec import ProductSpec, Use
from ..apply.request import Request as Asked
from ..apply.writing import Writing, file_name, merged_file_of
from ..backend.declare import OPERATIONS
from ..caller import INGEST, LOG, READ
from ..client.ingesting import ingest_frames
from ..errors import BadRequest, FileError
from ..exports.records import records
from ..ingest.report import FAILED
from ..ingest.request import IngestRequest
from ..limits import MB
from ..named import IN_MEMORY, File, Mention, Place
from ..options import Kind, ReadOptions, Settings
from ..reading.content import MAX_FILE_BYTES, unzipped
from ..solver.model.medium import Medium
from ..store.solutions.listing import Filter
from ..times import as_moment
from ..wire.schemas import ref
from .access import guarded
from .api import Form, wavelengths_as
from .jobs import Job
from .parameters import How, Moment, Time
from .runner import HEAVY, INGESTS, LIGHT
from .shapes import BINARY, FITS, gives

_PRINTABLE = r"^[^\x00-\x1f\x7f]*[^\x00-\x20\x7f/.]$"
Name = Annotated[str, Query(description="The file's name, which the archive notes", max_length=255, pattern=_PRINTABLE)]
UPLOAD = {
    "required": True,
    "description": "The file, which may be gzipped.",
    "content": {"application/octet-stream": BINARY},
}
router = APIRouter(prefix="/api")


async def _reading(instrument: str | None = None, observed_at: Time = None, hdu: str | None = None) -> ReadOptions:
    return ReadOptions(instrument=instrument or None, observed_at=observed_at or None, hdu=hdu or None)


Reading = Annotated[ReadOptions, Depends(_reading)]


def _uploaded(job: Job, name: str) -> File:
    """Return the request's body as a file in memory, unzipped if need be, named by the last part of `name`."""
    path = Path(PurePosixPath(name.replace("\\", "/")).name)
    content = unzipped(path, job.body.file.read(), min(job.runner.limits.upload_mb * MB, MAX_FILE_BYTES))
    return File.of(path, f"{IN_MEMORY}/{path}", content)


@router.post("/ingest", **gives(ref("Ingested")), **guarded(INGEST, requestBody=UPLOAD))
async def ingest_one(
    request: Request,
    name: Name,
    reading: Reading,
    treat_as: Annotated[Kind | None, Query(alias="as")] = None,
    lamp: str | None = None,
    m0: int | None = None,
) -> Response:
    """Ingest the file in the request's body, and list its solutions. To send it twice does no harm."""

    def work(job: Job) -> dict[str, Any]:
        asked = IngestRequest(replace(reading, treat_as=treat_as), Settings(lamp=lamp, m0=m0), is_one_file=True)
        with job.runner.solving() as backend:
            (report,), arcs = ingest_frames(backend, [_uploaded(job, name)], asked, None)
        if report.outcome == FAILED:
            raise FileError(report.message)
        solutions = records(job.runner.call(OPERATIONS["finish_ingest"], arcs=arcs))
        said = {"file": str(report.path), "outcome": report.outcome, "message": report.message, "notes": report.notes}
        return said | {"solutions": solutions}

    job = await Job.start(request, INGESTS, work)
    answer = await job.result()
    return JSONResponse(answer | {"log": [content["message"] for kind, content in job.told if kind == LOG]})


@router.post("/apply", **gives(None, FITS), **guarded(READ, requestBody=UPLOAD))
async def apply_to_one(
    request: Request,
    name: Name,
    reading: Reading,
    rules: How,
    setup: str | None = None,
    channel: Annotated[list[str] | None, Query()] = None,
    zero_point: Literal["arc", "sky"] = "arc",
    medium: Medium | None = None,
    merged: Annotated[bool, Query(description="Give the merged spectrum in place of the orders")] = False,
    normalise: bool = False,
    barycentric: bool = False,
    record: bool = True,
    replaces: Annotated[str | None, Query(description="The CALUID of an earlier product of this frame, to end")] = None,
) -> Response:
    """Calibrate the science frame in the request's body, and give the product. Its card CALWRN has any warnings."""

    def work(job: Job) -> bytes:
        file, call = _uploaded(job, name), job.runner.call
        output = Path(file.path.name.removesuffix(".gz").removesuffix(".fz").lstrip(".") or "product.fits")
        writing = Writing(medium=medium, merged=merged, normalise=normalise, barycentric=barycentric)
        asked = (Asked(reading, setup or None, tuple(channel or ())), replace(rules, zero_point=zero_point), writing)
        spec = ProductSpec(*asked, output, Place(job.caller.name or "", f"{IN_MEMORY}/{output}"), {}, record=record)
        own = Mention(str(file.path), file.place, (file.sha256,))
        if replaces and replaces not in set(call(OPERATIONS["uses"], files=[own], solution=None, which=Filter()).uid):
            raise BadRequest(f"{file.path}: replaces names no standing product of this frame")
        call(OPERATIONS["prepare"])
        made = call(OPERATIONS["make_product"], science=file, spec=spec)
        if made.uid:
            call(OPERATIONS["finish_product"], uid=made.uid, is_written=True, replaced=[replaces] if replaces else [])
        return bytes(made.files[file_name(merged_file_of(output) if writing.merges else output)])

    return Response(await (await Job.start(request, HEAVY, work)).result(), media_type=FITS)


@router.post("/wavelengths", **gives(ref("Wavelengths"), FITS), **guarded(READ))
async def recorded_wavelengths(
    request: Request,
    setup: str,
    at: Moment,
    record: Annotated[str, Query(description="Your own name for this use, which `affected` lists")],
    rules: How,
    medium: Medium = "vacuum",
    form: Form = None,
) -> Response:
    """Give what the GET gives, and record the use."""
    if not (record.strip() and record.isprintable()):
        raise BadRequest("a use is recorded under a name of printable characters")

    def work(job: Job) -> Any:
        asked = {"setup": setup, "at": as_moment(at), "rules": rules, "medium": medium}
        return job.runner.call(OPERATIONS["wavelengths_at"], **asked, use=Use(record, job.caller.name or ""))

    (found,) = await (await Job.start(request, LIGHT, work)).result()
    return await run_in_threadpool(wavelengths_as, form, found, request)
