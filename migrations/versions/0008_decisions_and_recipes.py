"""Decisions belong to a file's content, and each solution and product has its recipe.

Earlier releases kept a user's hints only in the solutions that were made with them. Those become decisions here.
"""

from collections import defaultdict
from itertools import groupby, pairwise
from pathlib import PurePath
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

INFERRED = {"reason": "inferred by the upgrade to schema 0008", "made_by": "calarchive"}
# The first release knew no other lamp, so its ThAr was nobody's choice.
FIRST_LIST = ("built-in ThAr", "0.1.0")
FILLED = (
    "setups",
    "frames",
    "channels",
    "solutions",
    "line_lists",
    "extractions",
    "decisions",
    "dependencies",
    "pending",
    "products",
    "uses",
)
Tables = dict[str, sa.Table]


def upgrade() -> None:
    _change_tables()
    metadata = sa.MetaData()
    metadata.reflect(op.get_bind(), only=FILLED)
    for column in (column for table in metadata.tables.values() for column in table.c):
        if isinstance(column.type, sa.JSON):
            column.type.none_as_null = True
    tables = dict(metadata.tables)
    _fill_paths()
    _fill_files(tables)
    _fill_products(tables)


def _json(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.JSON(none_as_null=True))


def _required(name: str, kind: Any = sa.Text) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _create(table: str, key: sa.Column[Any], *columns: sa.Column[Any], links: dict[str, str], **options: Any) -> None:
    keys = [sa.ForeignKeyConstraint([own], [other], name=op.f(f"fk_{table}_{own}")) for own, other in links.items()]
    op.create_table(table, key, *columns, *keys, sa.PrimaryKeyConstraint(key.name, name=op.f(f"pk_{table}")), **options)


def _change_tables() -> None:
    def serial() -> sa.Column[Any]:
        return _required("id", sa.Integer)

    _create("file_paths", serial(), _required("sha256"), _required("path"), links={})
    _create("profiles", _required("sha256"), _required("name"), _required("content"), links={})
    channel = sa.Column("channel_id", sa.Integer, autoincrement=False, nullable=False)
    _create("mode_patterns", channel, _required("pattern", sa.LargeBinary), links={"channel_id": "channels.id"})
    product = (_required("applied_at", sa.DateTime), _required("complete", sa.Boolean), _required("recipe", sa.JSON))
    _create("products", serial(), _required("output_path"), _required("name"), *product, links={})
    links = {"solution_id": "solutions.id", "product_id": "products.id", "input_solution_id": "solutions.id"}
    linked = (sa.Column(name, sa.Integer) for name in links)
    _create("dependencies", serial(), *linked, _required("role"), sa.Column("input_sha256", sa.Text), links=links)
    place = (sa.Column("sha256", sa.Text), sa.Column("setup_id", sa.Integer), sa.Column("observed_at", sa.DateTime))
    _create("pending", serial(), _required("what"), *place, links={"setup_id": "setups.id"}, sqlite_autoincrement=True)
    added = {
        "frames": [_json("profile_hints")],
        "channels": [_json("modes"), sa.Column("start_wavelengths", sa.LargeBinary)],
        "night_frames": [sa.Column("ingested_at", sa.DateTime)],
        "solutions": [_json("recipe")],
        "verdicts": [_json("recipe")],
        "decisions": [sa.Column("sha256", sa.Text), _json("part"), _json("options")],
    }
    for name, columns in added.items():
        for column in columns:
            op.add_column(name, column)
    with op.batch_alter_table("decisions") as table:
        table.alter_column("setup_id", existing_type=sa.Integer(), nullable=True)
    with op.batch_alter_table("uses") as table:
        table.add_column(sa.Column("product_id", sa.Integer))
        table.create_foreign_key(op.f("fk_uses_product_id"), "products", ["product_id"], ["id"])
    indexes = [("file_paths", "sha256"), ("decisions", "sha256"), ("products", "output_path"), ("products", "name")]
    indexes += [("dependencies", name) for name in (*links, "input_sha256")]
    for name, *indexed in [*indexes, ("solutions", "anchor_id", "cavity_from")]:
        op.create_index(op.f(f"ix_{name}_{'_'.join(indexed)}"), name, indexed)


def _fill_paths() -> None:
    op.execute(
        "INSERT INTO file_paths (sha256, path) SELECT sha256, path FROM frames GROUP BY sha256, path ORDER BY max(id)"
    )
    op.execute("INSERT INTO file_paths (sha256, path) SELECT sha256, path FROM night_frames")


def _fill_files(tables: Tables) -> None:
    s, f, c, u = (tables[name].c for name in ("solutions", "frames", "channels", "setups"))
    lists, extraction, bind = tables["line_lists"].c, tables["extractions"].c, op.get_bind()
    query = sa.select(
        *(s[name] for name in ("id", "frame_id", "channel_id", "settings", "dense", "version", "superseded_at")),
        *(s[name] for name in ("seeded_from", "anchor_id", "cavity_from")),
        *(f[name] for name in ("sha256", "observed_at", "ingested_at", "withdrawn_at", "profile")),
        *(c.source, c.file_rows, u.instrument, extraction.flat_sha256),
        extraction.channel_id.is_not(None).label("raw"),
        lists.sha256.label("lines"),
        lists.name.label("lines_name"),
    )
    query = query.select_from(tables["solutions"]).join(tables["frames"], s.frame_id == f.id)
    query = query.join(tables["channels"], s.channel_id == c.id).join(tables["setups"], c.setup_id == u.id)
    query = query.join(tables["line_lists"], s.line_list_id == lists.id)
    query = query.outerjoin(tables["extractions"], extraction.channel_id == c.id)
    decisions = defaultdict(list)
    for row in bind.execute(sa.select(tables["decisions"]).order_by(tables["decisions"].c.id)).all():
        decisions[row.channel_id].append(row)
    for _, rows in groupby(bind.execute(query.order_by(f.sha256, f.id, s.id)).all(), lambda row: row.sha256):
        _fill_file(tables, list(rows), decisions)


def _fill_file(tables: Tables, rows: list[Any], by_channel: dict[int, list[Any]]) -> None:
    """`rows` are all the solutions that the file ever had."""
    sha256, bind = rows[0].sha256, op.get_bind()
    filings = [{row.channel_id: row for row in own} for _, own in groupby(rows, lambda row: row.frame_id)]
    old = []
    for filing in filings:
        for row in filing.values():
            for decision in by_channel[row.channel_id]:
                part = None if decision.kind in ("refile", "withdraw") else _part(row, len(filing))
                _update(tables["decisions"], decision.id, sha256=sha256, part=part)
                old.append(decision)
    old.sort(key=lambda decision: decision.id)
    last = [row for row in rows if row.channel_id in filings[-1] and row.superseded_at == row.withdrawn_at]
    refiles = [each.id for each in old if each.kind == "refile"]

    def decide(kind: str, options: dict[str, Any] | None, part: list[Any] | None = None) -> int:
        values = INFERRED | {"kind": kind, "made_at": rows[-1].ingested_at, "options": options, "part": part}
        key: Any = bind.execute(sa.insert(tables["decisions"]), values | {"sha256": sha256}).inserted_primary_key
        return int(key[0])

    firsts = [next(iter(each.values())) for each in filings]
    corrections = _corrections(firsts, old)
    withdrawn = [each.kind for each in old if each.kind in ("withdraw", "refile")][-1:] == ["withdraw"]
    # An ingest may have brought it back. If that was only because it forgot a correction, the withdrawal holds.
    if (
        withdrawn
        and rows[-1].withdrawn_at is None
        and not (corrections and _filed_as(firsts[0]) == _filed_as(firsts[-1]))
    ):
        refiles, corrections, withdrawn = [*refiles, decide("refile", None)], {}, False
    shared = list(refiles)
    if corrections.items() - _filed_as(firsts[-1]).items() and not withdrawn:
        decide("refile", corrections)  # a late flat undid it, so it is yet to be carried out
    elif corrections:
        shared.append(decide("ingest", corrections))
    own = {row.id: [decide("ingest", hints, _part(row, len(last)))] for row in last if (hints := _hints(tables, row))}
    for row in rows:
        in_force = [*shared, *own.get(row.id, ())] if row in last else []
        inputs = {"flat": row.flat_sha256, "seed": row.seeded_from, "anchor": row.anchor_id, "cavity": row.cavity_from}
        recipe = {"file": sha256, "decisions": in_force, "read_after": row.raw and max(in_force, default=None)} | inputs
        _update(tables["solutions"], row.id, recipe={name: value for name, value in recipe.items() if value})
        _depend(tables, inputs, solution_id=row.id)
    for row in (each for each in last if each.dense):
        modes = {name: row.settings[name] for name in ("comb", "etalon", "start") if name in row.settings}
        _update(tables["channels"], row.channel_id, modes=modes)
    if len(filings) > 1 and (corrections or any(each.kind in ("flag", "accept") for each in old)):
        bind.execute(sa.insert(tables["pending"]), {"what": "file", "sha256": sha256})


def _part(row: Any, channels: int) -> list[Any] | None:
    return [row.source, row.file_rows] if channels > 1 else None


def _filed_as(row: Any) -> dict[str, Any]:
    return {"observed_at": row.observed_at.isoformat(), "instrument": row.instrument}


def _corrections(filings: list[Any], decisions: list[Any]) -> dict[str, Any]:
    """What a user's refile changed in the time or the instrument, without a new profile to account for it."""
    by_user = {each.channel_id for each in decisions if each.kind == "refile" and each.made_by != "calarchive"}
    found: dict[str, Any] = {}
    for before, after in pairwise(filings):
        if after.channel_id in by_user and before.profile == after.profile:
            found |= dict(sorted(_filed_as(after).items() - _filed_as(before).items()))
    return found


def _hints(tables: Tables, row: Any) -> dict[str, Any]:
    settings = row.settings
    hints = {name: settings[name] for name in ("m0", "degrees", "steps", "comb", "start") if settings.get(name)}
    chosen = not (row.dense or settings.get("lamp") == "any" or (row.lines_name, row.version) == FIRST_LIST)
    if "etalon" in settings:  # that may have been said against a header that gives a comb's frequencies
        header = op.get_bind().scalar(sa.select(tables["frames"].c.header).where(tables["frames"].c.id == row.frame_id))
        hints |= {"etalon": True} if any("LFC" in name or "COMB" in name for name in header or ()) else {}
    overruled = {"overrule_light": True} if hints.keys() & {"comb", "etalon"} else {}
    return hints | ({"lines": row.lines} if chosen else {}) | overruled


def _fill_products(tables: Tables) -> None:
    """With no `files`, since their hashes are not known."""
    uses, bind = tables["uses"], op.get_bind()
    query = sa.select(uses, tables["setups"].c.name).join(tables["setups"], uses.c.setup_id == tables["setups"].c.id)
    rows = bind.execute(query.order_by(uses.c.applied_at, uses.c.output_path, uses.c.id)).all()
    for (applied_at, output_path), group in groupby(rows, lambda row: (row.applied_at, row.output_path)):
        first = (own := list(group))[0]
        inputs = [{"solution": row.solution_id, "second": row.second_solution_id} for row in own]
        recipe = {name: getattr(first, name) for name in ("science_path", "science_sha256", "rules", "options")}
        recipe |= {"observed_at": f"{first.observed_at.isoformat()}+00:00", "files": None}
        recipe |= {"needs": [{"setup": row.name} for row in own], "inputs": inputs}
        values = {"output_path": output_path, "applied_at": applied_at, "complete": True, "recipe": recipe}
        values["name"] = PurePath(output_path).name
        key: Any = bind.execute(sa.insert(tables["products"]), values).inserted_primary_key
        for row, used in zip(own, inputs, strict=True):
            _update(uses, row.id, product_id=key[0])
            _depend(tables, used, product_id=key[0])


def _update(table: sa.Table, row_id: int, **values: Any) -> None:
    op.get_bind().execute(sa.update(table).where(table.c.id == row_id), values)


def _depend(tables: Tables, inputs: dict[str, Any], **result: int) -> None:
    for role, each in inputs.items():
        if each:
            column = "input_solution_id" if isinstance(each, int) else "input_sha256"
            op.get_bind().execute(sa.insert(tables["dependencies"]), {"role": role, column: each} | result)
