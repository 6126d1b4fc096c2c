"""Detector and brightness terms, of a solution and of a learned list; and the error beyond the covariance."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for name in ("detector", "brightness"):
        op.add_column("surfaces", sa.Column(name, sa.JSON(none_as_null=True), nullable=True))
        op.add_column("line_lists", sa.Column(name, sa.LargeBinary(), nullable=True))
    op.add_column("surfaces", sa.Column("extra_variance", sa.LargeBinary(), nullable=True))
