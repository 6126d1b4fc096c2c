"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "frames",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("observed_at", sa.DateTime(), nullable=False),
        sa.Column("exposure_s", sa.Double(), nullable=True),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("pressure_hpa", sa.Double(), nullable=True),
        sa.Column("profile", sa.Text(), nullable=True),
        sa.Column("ingested_at", sa.DateTime(), nullable=False),
        sa.Column("header", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_frames")),
        sa.UniqueConstraint("sha256", name=op.f("uq_frames_sha256")),
    )
    op.create_table(
        "line_lists",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("n_lines", sa.Integer(), nullable=False),
        sa.Column("effective", sa.Boolean(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_line_lists")),
        sa.UniqueConstraint("sha256", name=op.f("uq_line_lists_sha256")),
    )
    op.create_table(
        "matched_lines",
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("file_row", sa.Integer(), nullable=False),
        sa.Column("echelle_order", sa.Integer(), nullable=False),
        sa.Column("pixel", sa.Double(), nullable=False),
        sa.Column("pixel_err", sa.Double(), nullable=False),
        sa.Column("wavelength", sa.Double(), nullable=False),
        sa.Column("blend_m_s", sa.Double(), nullable=False),
        sa.Column("residual_m_s", sa.Double(), nullable=False),
        sa.Column("error_m_s", sa.Double(), nullable=False),
        sa.Column("flux", sa.Double(), nullable=False),
        sa.Column("fwhm_px", sa.Double(), nullable=True),
        sa.Column("snr", sa.Double(), nullable=True),
        sa.Column("species", sa.Text(), nullable=False),
        sa.Column("fitted", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("solution_id", "number", name=op.f("pk_matched_lines")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "setups",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("instrument", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("setting", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_setups")),
        sa.UniqueConstraint("name", name=op.f("uq_setups_name")),
    )
    op.create_table(
        "channels",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("frame_id", sa.Integer(), nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("n_rows", sa.Integer(), nullable=False),
        sa.Column("n_pixels", sa.Integer(), nullable=False),
        sa.Column("file_rows", sa.JSON(), nullable=False),
        sa.Column("peaks", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["frame_id"], ["frames.id"], name=op.f("fk_channels_frame_id")),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_channels_setup_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_channels")),
        sa.UniqueConstraint("frame_id", "setup_id", name=op.f("uq_channels_frame_id_setup_id")),
    )
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=True),
        sa.Column("break_at", sa.DateTime(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("made_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["channel_id"], ["channels.id"], name=op.f("fk_decisions_channel_id")),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_decisions_setup_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
    )
    with op.batch_alter_table("decisions", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_decisions_channel_id"), ["channel_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_decisions_setup_id"), ["setup_id"], unique=False)

    op.create_table(
        "solutions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("frame_id", sa.Integer(), nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        sa.Column("line_list_id", sa.Integer(), nullable=False),
        sa.Column("observed_at", sa.DateTime(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("starts_epoch", sa.Boolean(), nullable=False),
        sa.Column("m0", sa.Integer(), nullable=True),
        sa.Column("red_row_first", sa.Boolean(), nullable=True),
        sa.Column("wavelength_rises", sa.Boolean(), nullable=True),
        sa.Column("n_lines", sa.Integer(), nullable=True),
        sa.Column("scatter_m_s", sa.Double(), nullable=True),
        sa.Column("precision_m_s", sa.Double(), nullable=True),
        sa.Column("fwhm_px", sa.Double(), nullable=True),
        sa.Column("pixel_m_s", sa.Double(), nullable=True),
        sa.Column("seeded_from", sa.Integer(), nullable=True),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("superseded_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(["channel_id"], ["channels.id"], name=op.f("fk_solutions_channel_id")),
        sa.ForeignKeyConstraint(["frame_id"], ["frames.id"], name=op.f("fk_solutions_frame_id")),
        sa.ForeignKeyConstraint(["line_list_id"], ["line_lists.id"], name=op.f("fk_solutions_line_list_id")),
        sa.ForeignKeyConstraint(["seeded_from"], ["solutions.id"], name=op.f("fk_solutions_seeded_from")),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_solutions_setup_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_solutions")),
    )
    with op.batch_alter_table("solutions", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_solutions_channel_id"), ["channel_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_solutions_frame_id"), ["frame_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_solutions_setup_id_observed_at"), ["setup_id", "observed_at"], unique=False
        )
        batch_op.create_index(
            batch_op.f("ix_solutions_setup_id_status_observed_at"), ["setup_id", "status", "observed_at"], unique=False
        )

    op.create_table(
        "checks",
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("limit_value", sa.Double(), nullable=False),
        sa.Column("at_least", sa.Boolean(), nullable=False),
        sa.Column("passed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_checks_solution_id")),
        sa.PrimaryKeyConstraint("solution_id", "number", name=op.f("pk_checks")),
    )
    op.create_table(
        "shifts",
        sa.Column("reference_id", sa.Integer(), nullable=False),
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("drift_m_s", sa.Double(), nullable=True),
        sa.Column("drift_err_m_s", sa.Double(), nullable=True),
        sa.Column("drift_px", sa.Double(), nullable=True),
        sa.Column("dispersion_ppm", sa.Double(), nullable=True),
        sa.Column("width_ratio", sa.Double(), nullable=True),
        sa.Column("brightness_ratio", sa.Double(), nullable=True),
        sa.Column("n_shared", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["reference_id"], ["solutions.id"], name=op.f("fk_shifts_reference_id")),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_shifts_solution_id")),
        sa.PrimaryKeyConstraint("reference_id", "solution_id", name=op.f("pk_shifts")),
    )
    op.create_table(
        "solution_details",
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=True),
        sa.Column("orders", sa.JSON(), nullable=False),
        sa.Column("pixel_ranges", sa.JSON(), nullable=False),
        sa.Column("diagnostics", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_solution_details_solution_id")),
        sa.PrimaryKeyConstraint("solution_id", name=op.f("pk_solution_details")),
    )
    op.create_table(
        "surfaces",
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("file_rows", sa.JSON(), nullable=False),
        sa.Column("order_low", sa.Double(), nullable=False),
        sa.Column("order_high", sa.Double(), nullable=False),
        sa.Column("coefficients", sa.JSON(), nullable=False),
        sa.Column("row_terms", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("covariance", sa.LargeBinary(), nullable=False),
        sa.Column("row_covariance", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_surfaces_solution_id")),
        sa.PrimaryKeyConstraint("solution_id", "number", name=op.f("pk_surfaces")),
    )
    op.create_table(
        "uses",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("science_path", sa.Text(), nullable=False),
        sa.Column("science_sha256", sa.Text(), nullable=False),
        sa.Column("output_path", sa.Text(), nullable=False),
        sa.Column("observed_at", sa.DateTime(), nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("second_solution_id", sa.Integer(), nullable=True),
        sa.Column("rules", sa.JSON(), nullable=False),
        sa.Column("applied_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["second_solution_id"], ["solutions.id"], name=op.f("fk_uses_second_solution_id")),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_uses_setup_id")),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_uses_solution_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_uses")),
    )
    op.create_table(
        "verdicts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("solution_id", sa.Integer(), nullable=False),
        sa.Column("setup_id", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("starts_epoch", sa.Boolean(), nullable=False),
        sa.Column("made_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["setup_id"], ["setups.id"], name=op.f("fk_verdicts_setup_id")),
        sa.ForeignKeyConstraint(["solution_id"], ["solutions.id"], name=op.f("fk_verdicts_solution_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_verdicts")),
    )
    with op.batch_alter_table("verdicts", schema=None) as batch_op:
        batch_op.create_index(
            "ix_verdicts_epoch_starts",
            ["setup_id"],
            unique=False,
            sqlite_where=sa.text("starts_epoch = 1"),
            postgresql_where=sa.text("starts_epoch"),
        )
        batch_op.create_index(batch_op.f("ix_verdicts_solution_id"), ["solution_id"], unique=False)
