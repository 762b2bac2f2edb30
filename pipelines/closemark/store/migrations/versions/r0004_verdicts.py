"""What the suites have made of each value."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "quality_verdicts",
        sa.Column("suite_sha256", sa.Text, primary_key=True),
        sa.Column("measure", sa.Text, primary_key=True),
        sa.Column("value", sa.Double, primary_key=True),
        sa.Column("severity", sa.Text),
        sa.Column("description", sa.Text),
    )
