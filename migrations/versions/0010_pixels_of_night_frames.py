"""The pixels of each bias, dark and flat, and how it was read out."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("night_frames", sa.Column("readout", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "night_pixels",
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("dtype", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["sha256"], ["night_frames.sha256"], name=op.f("fk_night_pixels_sha256")),
        sa.PrimaryKeyConstraint("sha256", name=op.f("pk_night_pixels")),
    )
