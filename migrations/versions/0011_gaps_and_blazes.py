"""The stretches inside a row's range that have no wavelengths; and the blazes that were measured."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("solution_details", sa.Column("gaps", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "blazes",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("flats", sa.JSON(), nullable=False),
        sa.Column("counts", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_blazes_solution_id")),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_blazes")),
    )
