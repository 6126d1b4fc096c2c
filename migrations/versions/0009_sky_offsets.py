"""Where the air's lines lay in each science frame."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    figures = ("offset_m_s", "error_m_s", "noise_m_s", "second_weight", "fibre_m_s")
    op.create_table(
        "sky_offsets",
        sa.Column("use_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.DateTime(), nullable=False) for name in ("observed_at", "measured_at")),
        *(sa.Column(name, sa.Double(), nullable=False) for name in figures),
        sa.Column("source", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["use_id"], ["uses.id"], name=op.f("fk_sky_offsets_use_id")),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_sky_offsets_setup_id")),
        sa.PrimaryKeyConstraint("use_id", name=op.f("pk_sky_offsets")),
    )
    op.create_index(op.f("ix_sky_offsets_setup_id_observed_at"), "sky_offsets", ["setup_id", "observed_at"])
