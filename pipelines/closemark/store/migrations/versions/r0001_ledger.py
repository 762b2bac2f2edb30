"""Create the ledger."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table("identity", sa.Column("workspace_id", sa.Text, primary_key=True))
    op.create_table(
        "inbox_files",
        sa.Column("path", sa.Text, primary_key=True),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("modified_ns", sa.BigInteger, nullable=False),
        sa.Column("sha256", sa.Text),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("message", sa.Text),
    )
    op.create_table(
        "batches",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("feed", sa.Text, nullable=False),
        sa.Column("path", sa.Text, nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("rows_stored", sa.BigInteger, nullable=False),
        sa.Column("rows_left_out", sa.BigInteger, nullable=False),
        sa.Column("stored_sha256", sa.Text),
        sa.Column("first_date", sa.Date),
        sa.Column("last_date", sa.Date),
        sa.Column("reaches_from", sa.Date),
        sa.Column("synthetic", sa.Boolean, nullable=False),
        sa.Column("stored_at", sa.DateTime, nullable=False),
        sa.Column("stored_by", sa.Text, nullable=False),
    )
    op.create_table(
        "withdrawals",
        sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.id"), primary_key=True),
        sa.Column("reversal_id", sa.Integer, sa.ForeignKey("batches.id"), nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
    )
    op.create_table(
        "bonds_without_terms",
        sa.Column("isin", sa.Text, primary_key=True),
        sa.Column("feed", sa.Text, primary_key=True),
        sa.Column("batch_id", sa.Integer, sa.ForeignKey("batches.id"), nullable=False),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("command", sa.Text, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("run_by", sa.Text, nullable=False),
        sa.Column("started_at", sa.DateTime, nullable=False),
        sa.Column("finished_at", sa.DateTime),
        sa.Column("outcome", sa.Text),
    )
    op.create_table(
        "publications",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("parent_id", sa.Integer),
        sa.Column("published_at", sa.DateTime, nullable=False),
        sa.Column("last_batch_id", sa.Integer, nullable=False),
        sa.Column("restatement_reason", sa.Text),
    )
    op.create_table(
        "index_notes",
        sa.Column("index_id", sa.Text, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False),
        sa.Column("note", sa.Text, nullable=False),
    )
