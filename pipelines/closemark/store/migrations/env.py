"""Alembic's entry point. The ledger hands it a connection."""

from alembic import context

# A table name of its own, so that the ledger can share a database with Airflow.
context.configure(
    connection=context.config.attributes["connection"], version_table="closemark_version"
)
with context.begin_transaction():
    context.run_migrations()
