"""One night: against the same in a young workspace, and against Python and its libraries."""

import json
import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.load import NIGHTS, Load, deliver
from benchmarks.measuring import CLOSEMARK, Figure, Took, as_long, command, median, repeated, timed

# These run in a bare interpreter, which has loaded nothing of the benchmarks'.
_IMPORT = """
import importlib, sys
for name in open(sys.argv[1]).read().split():
    if name not in sys.modules:
        importlib.import_module(name)
"""
_RUN = """
import sys, time
from closemark.cli.main import main
wall, cpu = time.perf_counter(), time.process_time()
try:
    main(sys.argv[2:])
finally:
    took = [time.perf_counter() - wall, time.process_time() - cpu]
    import json
    specs = [(name, vars(module).get("__spec__")) for name, module in list(sys.modules.items())
             if isinstance(module, type(sys))]
    print(json.dumps([took, [name for name, spec in specs if spec and spec.name == name]]))
"""


def night(load: Load) -> Iterator[Figure]:
    old, libraries = load.full.root, load.folder / "libraries.txt"
    ours, against, modules = _against_a_young_one(load, old, "young")
    yield as_long("One night after the imports, against a one-year workspace", ours, against, 1.3)

    libraries.write_text("\n".join(m for m in modules if m.partition(".")[0] != "closemark"))
    nights, floors = [], []
    for day in NIGHTS[4:]:
        nights.append(timed(command, *CLOSEMARK, *_arguments(old, day))[0])
        floors.append(timed(command, sys.executable, "-c", _IMPORT, libraries)[0])
    yield as_long("One night, against importing its libraries", median(nights), median(floors), 2)


def files(load: Load) -> Iterator[Figure]:
    """Like `night`, where all of history came a day at a time, and is still in the inbox."""
    old = load.backfilled("by-day", load.scenario, by_day=True).root
    count = sum(1 for _ in (old / "store" / "batches").rglob("*.parquet"))
    ours, against, _ = _against_a_young_one(load, old, "young-too")
    yield as_long(f"The same after {count:,} nightly files", ours, against, 1.3)


def _against_a_young_one(load: Load, old: Path, name: str) -> tuple[Took, Took, list[str]]:
    """The median night in each workspace, and the modules that a night loads."""
    young, everything = load.backfilled(name, load.last_years(1)).root, load.folder / "modules.txt"
    # The first night shows which those are.
    everything.write_text("")
    _after_imports(young, NIGHTS[0], everything)
    _, modules = _after_imports(old, NIGHTS[0], everything)
    everything.write_text("\n".join(modules))
    pairs = [[_after_imports(w, day, everything)[0] for w in (old, young)] for day in NIGHTS[1:4]]
    ours, against = map(median, zip(*pairs, strict=True))
    return ours, against, modules


def commands(load: Load) -> Iterator[Figure]:
    where = ("--workspace", load.full.root)
    for arguments in (("--help",), ("status", *where), ("query", "FROM indexes", *where)):
        yield Figure(f"closemark {arguments[0]}", repeated(3, command, *CLOSEMARK, *arguments)[0])


def _arguments(root: Path, day: date) -> list[object]:
    deliver(root, day)
    return ["run", "--date", day, "--workspace", root]


def _after_imports(root: Path, day: date, modules: Path) -> tuple[Took, list[str]]:
    printed = command(sys.executable, "-c", _IMPORT + _RUN, modules, *_arguments(root, day))
    took, loaded = json.loads(printed.splitlines()[-1])
    return Took(*took), loaded
