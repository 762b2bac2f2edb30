"""Add the quality gate's checks, findings and waivers."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "quality_checks",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("feed", sa.Text, nullable=False),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id")),
        sa.Column("last_batch_id", sa.Integer, nullable=False),
        sa.Column("suite_sha256", sa.Text, nullable=False),
        sa.Column("checked_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "quality_findings",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("feed", sa.Text, nullable=False),
        sa.Column("measure", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("until", sa.Date, nullable=False),
        sa.Column("severity", sa.Text, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("batch_ids", sa.JSON, nullable=False),
        sa.Column("found_by", sa.Integer, sa.ForeignKey("quality_checks.id"), nullable=False),
        sa.Column("cleared_by", sa.Integer, sa.ForeignKey("quality_checks.id")),
    )
    op.create_table(
        "quality_waivers",
        sa.Column("feed", sa.Text, primary_key=True),
        sa.Column("measure", sa.Text, primary_key=True),
        sa.Column("market", sa.Text, primary_key=True),
        sa.Column("scope", sa.Text, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.id"), primary_key=True),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("forced_by", sa.Text, nullable=False),
        sa.Column("forced_at", sa.DateTime, nullable=False),
    )
