"""Which lamp each solution is of, and where each row's padding begins."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("channels", sa.Column("row_extents", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("solutions", sa.Column("source", sa.Text(), nullable=True))
    op.execute(
        "UPDATE solutions SET source = (SELECT CASE WHEN name = 'built-in ThAr' THEN 'ThAr' ELSE name END"
        " FROM line_lists WHERE line_lists.id = line_list_id) WHERE status <> 'rejected'"
    )
