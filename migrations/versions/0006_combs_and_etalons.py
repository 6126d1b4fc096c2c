"""Combs and etalons: their lines, and what each solution of one rests on."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("solutions", sa.Column("dense", sa.Boolean(), server_default=sa.false(), nullable=False))
    for name in ("anchor_id", "cavity_from"):
        op.add_column("solutions", sa.Column(name, sa.Integer(), nullable=True))
    op.create_index(op.f("ix_solutions_setup_id_dense_observed_at"), "solutions", ["setup_id", "dense", "observed_at"])
    op.create_table(
        "dense_lines",
        sa.Column("solution_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_dense_lines_solution_id")),
        sa.PrimaryKeyConstraint("solution_id", name=op.f("pk_dense_lines")),
    )
