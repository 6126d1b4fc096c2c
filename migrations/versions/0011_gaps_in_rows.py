"""The stretches inside a row's range that have no wavelengths."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("solution_details", sa.Column("gaps", sa.JSON(none_as_null=True), nullable=True))
