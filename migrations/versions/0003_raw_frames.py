"""Raw frames: the arcs' traces, a night's other frames, and the movement across the dispersion."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "extractions",
        sa.Column("channel_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("traces", sa.JSON(), nullable=False),
        sa.Column("preview", sa.LargeBinary(), nullable=True),
        sa.Column("flat_sha256", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["channel_id"], ["channels.id"], name=op.f("fk_extractions_channel_id")),
        sa.PrimaryKeyConstraint("channel_id", name=op.f("pk_extractions")),
    )
    op.create_table(
        "night_frames",
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("sha256", "path", "kind", "setup")),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("height", "width")),
        sa.Column("observed_at", sa.DateTime(), nullable=False),
        *(sa.Column(name, sa.Double(), nullable=True) for name in ("exposure_s", "chip_temperature_c")),
        sa.Column("traces", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("sha256", name=op.f("pk_night_frames")),
    )
    op.create_index(op.f("ix_night_frames_setup_observed_at"), "night_frames", ["setup", "observed_at"])
    op.add_column("shifts", sa.Column("across_px", sa.Double(), nullable=True))
