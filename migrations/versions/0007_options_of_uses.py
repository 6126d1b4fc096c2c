"""How each product was read and written, so that it can be made again."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("uses", sa.Column("options", sa.JSON(none_as_null=True), nullable=True))
    op.create_index(op.f("ix_uses_output_path"), "uses", ["output_path"])
