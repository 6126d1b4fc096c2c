"""Settings found among a setup's arcs, lamps, withdrawn frames, and how each use was checked."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    with op.batch_alter_table("setups") as table:
        table.add_column(sa.Column("parent_id", sa.Integer(), nullable=True))
        table.add_column(sa.Column("cards", sa.JSON(none_as_null=True), nullable=True))
        table.create_foreign_key(op.f("fk_setups_parent_id"), "setups", ["parent_id"], ["id"])
    with op.batch_alter_table("frames") as table:
        table.add_column(sa.Column("lamp", sa.Text(), nullable=True))
        table.add_column(sa.Column("setting_cards", sa.JSON(none_as_null=True), nullable=True))
        table.add_column(sa.Column("withdrawn_at", sa.DateTime(), nullable=True))
        table.drop_constraint(op.f("uq_frames_sha256"), type_="unique")
    standing = sa.text("withdrawn_at IS NULL")
    op.create_index(op.f("ix_frames_sha256"), "frames", ["sha256"])
    op.create_index(
        "ix_frames_standing", "frames", ["sha256"], unique=True, sqlite_where=standing, postgresql_where=standing
    )
    op.add_column("channels", sa.Column("stated_orders", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("uses", sa.Column("fit", sa.Text(), nullable=True))
