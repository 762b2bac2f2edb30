"""closemark: end-of-day index calculation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from closemark.core.errors import ClosemarkError, DataError, UsageError
    from closemark.stages.queries.analytics import bond_analytics
    from closemark.workspace import Workspace

__all__ = ["ClosemarkError", "DataError", "UsageError", "Workspace", "bond_analytics"]

# Imported on first use, so that `closemark --help` and a DAG parse never load Polars.
_HOMES = {
    "ClosemarkError": "closemark.core.errors",
    "DataError": "closemark.core.errors",
    "UsageError": "closemark.core.errors",
    "Workspace": "closemark.workspace",
    "bond_analytics": "closemark.stages.queries.analytics",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'closemark' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
