"""Writes this format's sample workspace: `python -m tests.store.released.make`.

Run it once, when a format is released. The samples of earlier formats are never made again.
"""

import os
import shutil
import tarfile
import tempfile
from pathlib import Path

from closemark.store.formats import FORMAT
from tests.stages.market import CONFIG, moved, small_workspace
from tests.support import send


def anonymous(entry):
    entry.uname = entry.gname = ""
    return entry


if __name__ == "__main__":
    os.environ["LOGNAME"] = "operator"
    root = Path(tempfile.gettempdir()) / "closemark-sample"
    config = "synthetic = true\n" + CONFIG + "[store]\nkeep_days = 0\n"
    workspace = small_workspace(root, config=config)
    workspace.backfill()
    send(workspace, prices_restated=moved("2023-12-29"))
    workspace.restate("A correction")
    send(workspace, prices_pending=moved("2024-01-10"))
    workspace.run()
    workspace.query("FROM index_levels ORDER BY ALL").write_parquet(root / "levels.parquet")
    with tarfile.open(Path(__file__).with_name(f"format-{FORMAT}.tar.xz"), "w:xz") as archive:
        archive.add(root, ".", filter=anonymous)
    shutil.rmtree(root)
