"""The versions of all that a figure depends on. They are worked out, never set by hand."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from closemark.core.resources import resource_folder

# Those that calculate, or give calendars. `holidays` takes Easter from python-dateutil.
LIBRARIES = ("polars", "numpy", "holidays", "python-dateutil", "highspy")


@cache
def software() -> dict[str, str]:
    """By name. closemark's own has a digest of its source and contracts, so any edit changes it."""
    digest = hashlib.sha256()
    package, contracts = Path(__file__).parents[2], resource_folder("data_contracts")
    for folder, pattern in ((package, "*.py"), (contracts, "*.yaml")):
        for path in sorted(folder.rglob(pattern)):
            digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    own = f"{version('closemark')}+{digest.hexdigest()[:12]}"
    libraries = {name: version(name) for name in LIBRARIES}
    return {"closemark": own, **libraries, "python": platform.python_version()}


def code_version() -> str:
    """The software and the kind of machine: everything that could change a result's last bits.

    NumPy's exponentials and logarithms differ with the instructions that the processor has.
    """
    kernels = np.lib.introspect.opt_func_info("^(exp|expm1|log|log1p)$", "float64")
    used = sorted({each["current"] for by_type in kernels.values() for each in by_type.values()})
    machine = (platform.system(), platform.machine(), *platform.libc_ver(), *used)
    return " ".join(filter(None, (*(f"{n} {v}" for n, v in software().items()), *machine)))
