"""The archive keeps its files, its clock and its limits; darks and flats have states; and a product has an ID."""

import uuid
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

# Every column that holds the time of a write. The archive's clock starts from the latest.
STAMPS = {
    "frames": ("ingested_at", "withdrawn_at"),
    "night_frames": ("ingested_at",),
    "solutions": ("created_at", "superseded_at"),
    "verdicts": ("made_at",),
    "decisions": ("made_at",),
    "products": ("applied_at",),
}
_CURRENT = """
FROM solutions s JOIN setups u ON u.id = s.setup_id JOIN frames f ON f.id = s.frame_id {}
WHERE s.superseded_at IS NULL"""
VIEWS = {
    "current_solutions": "SELECT s.id, u.name AS setup, f.path AS file, s.observed_at, s.status, s.m0, s.n_lines, "
    "s.scatter_m_s, s.precision_m_s, s.source, s.reason, f.sha256, f.temperature_c, f.pressure_hpa"
    + _CURRENT.format(""),
    "current_lines": "SELECT l.solution_id, u.name AS setup, s.observed_at, "
    "CASE WHEN s.m0 = 0 THEN 0 ELSE l.echelle_order END AS echelle_order, l.wavelength, l.pixel, l.flux, "
    "l.residual_m_s, l.fitted, l.file_row, l.pixel_err, l.error_m_s, l.fwhm_px, l.snr, l.species"
    + _CURRENT.format("JOIN matched_lines l ON l.solution_id = s.id")
    + " AND s.status = 'accepted'",
    "current_drift": "SELECT d.solution_id, u.name AS setup, s.observed_at, d.drift_m_s, d.drift_err_m_s, "
    "d.reference_id, s.source, f.temperature_c, f.pressure_hpa"
    + _CURRENT.format("JOIN drifts d ON d.solution_id = s.id")
    + " AND s.status = 'accepted'",
}


def upgrade() -> None:
    _start_the_clock()
    _keep_files()
    _give_night_frames_states()
    _note_profiles_and_stations()
    _give_products_ids()
    measured = (sa.Column(name, sa.Double) for name in ("drift_m_s", "drift_err_m_s"))
    solution = sa.Column("solution_id", sa.Integer, autoincrement=False, nullable=False)
    links = {"solution_id": "solutions.id", "reference_id": "solutions.id"}
    _create("drifts", [solution], _required("reference_id", sa.Integer), *measured, links=links)
    attempt = (
        _required("sha256"),
        _required("host"),
        _required("pid", sa.Integer),
        _required("started_at", sa.DateTime),
    )
    _create("attempts", [_serial()], *attempt, sa.Column("failure", sa.Text))
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def _required(name: str, kind: Any = sa.Text) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _serial() -> sa.Column[Any]:
    return _required("id", sa.Integer)


def _create(table: str, key: list[Any], *columns: Any, links: dict[str, str] | None = None) -> sa.Table:
    keys = [sa.ForeignKeyConstraint([a], [b], name=op.f(f"fk_{table}_{a}")) for a, b in (links or {}).items()]
    primary = sa.PrimaryKeyConstraint(*(each.name for each in key), name=op.f(f"pk_{table}"))
    return op.create_table(table, *key, *columns, *keys, primary)


def _index(table: str, *names: str, unique: bool = False) -> None:
    op.create_index(op.f(f"ix_{table}_{'_'.join(names)}"), table, list(names), unique=unique)


def _reflected(name: str) -> sa.Table:
    table = sa.Table(name, sa.MetaData(), autoload_with=op.get_bind(), resolve_fks=False)
    for column in (each for each in table.c if isinstance(each.type, sa.JSON)):
        column.type.none_as_null = True  # type: ignore[attr-defined]
    return table


def _start_the_clock() -> None:
    queries = (
        sa.select(sa.func.max(sa.column(name, sa.DateTime))).select_from(sa.table(table))
        for table, names in STAMPS.items()
        for name in names
    )
    times = [time for query in queries if (time := op.get_bind().scalar(query))]
    latest = max(times, default=datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None))
    stamps = (_required(name, sa.DateTime) for name in ("written_at", "changed_at"))
    key = sa.Column("id", sa.Integer, autoincrement=False, nullable=False)
    state = _create("archive_state", [key], *stamps, _required("lines_packed", sa.Boolean))
    op.get_bind().execute(
        sa.insert(state), {"id": 1, "written_at": latest, "changed_at": latest, "lines_packed": False}
    )


def _keep_files() -> None:
    """The pixels that were kept are packed as a file is, with the size of a value as the stride."""
    times = (sa.Column(name, sa.DateTime) for name in ("stored_at", "pruned_at"))
    form = (_required("stride", sa.Integer), sa.Column("pixel_type", sa.Text))
    _create("files", [_required("sha256")], *times, *form, sa.Column("content", sa.LargeBinary))
    op.execute(
        "INSERT INTO files (sha256, stride, pixel_type, content) "
        "SELECT sha256, CAST(substr(dtype, 3) AS INTEGER), dtype, content FROM night_pixels"
    )
    op.drop_table("night_pixels")
    _create("file_gaps", [_required("sha256"), _required("since", sa.DateTime)], _required("until", sa.DateTime))


def _give_night_frames_states() -> None:
    bind, old = op.get_bind(), _reflected("night_frames")
    rows = [row._asdict() for row in bind.execute(sa.select(old).order_by(old.c.observed_at, old.c.sha256))]
    instruments = {name.casefold(): own for name, own in bind.execute(sa.text("SELECT name, instrument FROM setups"))}
    op.drop_table("night_frames")
    new = _create(
        "night_frames",
        [_serial()],
        *(_required(name) for name in ("sha256", "path", "kind", "instrument", "setup", "status")),
        *(sa.Column(name, sa.Text) for name in ("reason", "hdu", "station")),
        *(_required(name, sa.Integer) for name in ("height", "width")),
        _required("observed_at", sa.DateTime),
        *(sa.Column(name, sa.Double) for name in ("exposure_s", "chip_temperature_c")),
        *(sa.Column(name, sa.JSON(none_as_null=True)) for name in ("traces", "readout", "tried_flats")),
        *(sa.Column(name, sa.DateTime) for name in ("filed_at", "superseded_at")),
    )
    _index("night_frames", "setup", "kind", "observed_at")
    _index("night_frames", "sha256")
    for row in rows:
        row["filed_at"], row["status"] = row.pop("ingested_at"), "accepted"
        row["instrument"] = instruments.get(row["setup"], row["setup"].partition("/")[0])
    if rows:
        bind.execute(sa.insert(new), rows)


def _note_profiles_and_stations() -> None:
    """A filing was read by the last stored profile of its name that had been given for the file by then."""
    for name in ("profile_sha256", "station"):
        op.add_column("frames", sa.Column(name, sa.Text))
    _index("frames", "profile_sha256", "observed_at")
    _create("stations", [_required("station")])
    bind, frames, decisions = op.get_bind(), _reflected("frames"), _reflected("decisions")
    names = {row.sha256: row.name for row in bind.execute(sa.text("SELECT sha256, name FROM profiles"))}
    given = sa.select(decisions.c.sha256, decisions.c.made_at, decisions.c.options).order_by(decisions.c.id)
    for sha256, made_at, options in bind.execute(given).all() if names else ():
        if profile := (options or {}).get("profile"):
            later = sa.or_(frames.c.ingested_at >= made_at, frames.c.profile_sha256.is_(None))
            own = sa.update(frames).where(frames.c.sha256 == sha256, frames.c.profile == names[profile], later)
            bind.execute(own.values(profile_sha256=profile))


def _give_products_ids() -> None:
    """A product has ended if the same frame was written to its path again. If another frame was, it may live on."""
    texts = ("uid", "label", "host", "place", "science_place", "science_sha256", "freshness", "ended")
    for name in (*texts, "observed_at", "as_of", "ended_at"):
        op.add_column("products", sa.Column(name, sa.Text if name in texts else sa.DateTime))
    links, owner = {"product_id": "products.id"}, _required("product_id", sa.Integer)
    files = _create("product_files", [owner, _required("name")], _required("sha256"), links=links)
    stretch = (_required("what"), _required("setup"), _required("since", sa.DateTime), _required("until", sa.DateTime))
    _create("watches", [_serial()], _required("product_id", sa.Integer), *stretch, links=links)
    bind, products = op.get_bind(), _reflected("products")
    written_again: dict[tuple[str, str], datetime] = {}
    for row in bind.execute(sa.select(products).order_by(products.c.id.desc())).all():
        recipe, key = row.recipe, (row.output_path, row.recipe["science_sha256"])
        has_files = not (recipe["options"] or {}).get("arrays")
        values = {"uid": uuid.uuid4().hex, "place": row.output_path if has_files else None, "science_sha256": key[1]}
        values["science_place"] = recipe["science_path"]
        values["observed_at"] = datetime.fromisoformat(recipe["observed_at"]).astimezone(UTC).replace(tzinfo=None)
        ended_at, written_again[key] = written_again.get(key), row.applied_at
        values |= {"ended_at": ended_at, "ended": "replaced"} if ended_at else {"freshness": "touched"}
        bind.execute(sa.update(products).where(products.c.id == row.id), values)
        for name, sha256 in (recipe["files"] or {}).items():
            bind.execute(sa.insert(files), {"product_id": row.id, "name": name, "sha256": sha256})
    _index("products", "uid", unique=True)
    _index("products", "science_sha256", "observed_at")
    _index("products", "freshness")
    _index("product_files", "sha256")
    _index("watches", "setup", "what", "until")
    _index("watches", "product_id")
    _index("uses", "product_id")
