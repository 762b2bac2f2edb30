"""The names that stages had in release 0.2.0, which its DAG files and users' programs import."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_STAGES = "closemark.stages."
_MODULES = {
    "analytics": "queries.analytics",
    "context": "run.context",
    "corrections": "operations.corrections",
    "finish": "pipeline.finish",
    "ingest": "intake.ingest",
    "publish": "pipeline.publish",
    "report": "operations.report",
    "schedule_clock": "scheduling.clock",
    "schedule_feeds": "scheduling.feeds",
    "schedule_outline": "scheduling.outline",
    "schedule_stages": "scheduling.tasks",
    "status": "operations.status",
    "verify": "operations.verify",
}


class OldNames(MetaPathFinder, Loader):
    """Imports a module by its old name."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_old = fullname.startswith(_STAGES) and fullname.removeprefix(_STAGES) in _MODULES
        return ModuleSpec(fullname, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        new_name = _STAGES + _MODULES[module.__name__.removeprefix(_STAGES)]
        sys.modules[module.__name__] = import_module(new_name)


def forwarded(module: str, *names: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that has taken the name of the module which had these."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(_STAGES + module), name)

    return find
