"""The JSON Schemas of the responses of the routes that are not operations. A test checks real responses by them."""

from typing import Any

from fastapi import Response

from ..wire.schemas import TEXT, Schema, array, nullable, record, ref

_KINDS: dict[str, Schema] = {
    "text": TEXT,
    "time": TEXT | {"format": "date-time"},
    "whole": {"type": "integer"},
    "number": {"type": "number"},
    "flag": {"type": "boolean"},
    "texts": array(TEXT),
    "numbers": array(nullable({"type": "number"})),
    "grid": array(array(nullable({"type": "number"}))),
    "object": {"type": "object"},
}


def _row(more: dict[str, Schema] | None = None, **names: str) -> Schema:
    """Return the schema of an object with these fields of each kind. Any of them may be null."""
    fields = {name: nullable(_KINDS[kind]) for kind, words in names.items() for name in words.split()}
    return {"type": "object", "properties": fields | (more or {})}


SHAPES: dict[str, Schema] = {
    "Error": _row({"candidates": array(ref("Candidate"))}, text="detail kind exact") | {"required": ["detail"]},
    "Status": _row(
        text="setup attention source",
        texts="concerns",
        time="observed_at",
        whole="id n_lines usual_n_lines epoch n_suspect n_rejected resolving_power",
        number="age_hours step_m_s usual_step_m_s scatter_m_s usual_scatter_m_s brightness_ratio width_ratio",
        flag="retired",
    ),
    "Solution": _row(
        text="file setup status source reason",
        time="observed_at",
        whole="id m0 n_lines resolving_power",
        number="scatter_m_s precision_m_s",
        flag="seeded superseded",
    ),
    "SolutionInFull": _row(
        {
            "checks": array(_row(text="name", number="value limit", flag="at_least passed")),
            "decisions": array(_row(text="kind reason made_by", time="made_at", whole="id", object="options")),
        },
        text="file sha256 setup status reason line_list line_list_sha256 version lamp source",
        time="observed_at created_at superseded_at withdrawn_at",
        whole="id m0 n_lines seeded_from anchor_id cavity_from resolving_power",
        number="scatter_m_s precision_m_s fwhm_px exposure_s temperature_c pressure_hpa",
        flag="red_row_first wavelength_rises",
        numbers="orders",
        grid="gaps degrees",
        object="settings diagnostics recipe",
    ),
    "Line": _row(
        text="species",
        whole="row order",
        number="pixel pixel_err wavelength blend_m_s residual_m_s error_m_s flux fwhm_px snr",
        flag="fitted",
    ),
    "Drift": _row(
        text="file setup status lamp source",
        time="observed_at",
        whole="id epoch order n_shared n_lines reference_id resolving_power",
        number="drift_m_s drift_err_m_s drift_px dispersion_ppm width_ratio brightness_ratio across_px scatter_m_s "
        "fwhm_px temperature_c pressure_hpa cavity_m_s lamp_offset_m_s",
    ),
    "Series": _row(
        {
            "labels": {"type": "object", "additionalProperties": TEXT},
            "events": array(_row(text="event made_by reason", time="observed_at", number="step_m_s")),
            "arcs": _row(dict.fromkeys(("status", "source"), array(nullable(TEXT))))
            | {"additionalProperties": _KINDS["numbers"]},
            "sky": {"type": "object", "additionalProperties": _KINDS["numbers"]},
        },
        text="setup",
        numbers="breaks jumps",
    ),
    "Candidate": _row(text="file status verdict", time="observed_at", whole="id", number="age_hours"),
    "Choice": _row(
        {"evidence": array(_row(text="witness says detail cure")), "candidates": array(ref("Candidate"))}
        | {"error_terms": array(_row(text="name detail", number="m_s"))},
        text="science file setup second_file source fit zero_point",
        texts="warnings notes",
        time="observed_at",
        whole="id second_id",
        number="age_hours expected_error_m_s second_weight drift_m_s drift_err_m_s sky_m_s sky_err_m_s snr",
    ),
    "Wavelengths": _row({"choice": ref("Choice")}, text="medium uid", numbers="orders", grid="wavelengths errors"),
    "Ingested": _row({"solutions": array(ref("Solution"))}, text="file outcome message", texts="notes log"),
    "Health": record(status={"enum": ["ok", "down"]}, version=TEXT),
}
SHAPES["Health"]["properties"]["detail"] = TEXT
FITS = "application/fits"
BINARY = {"schema": TEXT | {"format": "binary"}}
REFUSED: dict[int | str, dict[str, Any]] = {
    code: {"description": said, "content": {"application/json": {"schema": ref("Error")}}}
    for code, said in (
        (422, "A parameter or a file cannot be read."),
        ("4XX", "The request is refused."),
        (503, "The database is down, or the server is stopping."),
    )
}


def gives(schema: Schema | None = None, *files: str) -> dict[str, Any]:
    """Return the options of a route that answers with JSON of this schema, or with a file of one of these types."""
    content = ({"application/json": {"schema": schema}} if schema else {}) | dict.fromkeys(files, BINARY)
    return {"response_class": Response, "responses": {200: {"content": content}}}
