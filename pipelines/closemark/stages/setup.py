"""Making a workspace."""

from pathlib import Path

from closemark.core import contracts
from closemark.ingest.inbox import vendor_feeds
from closemark.store.layout import Layout

_CONFIG = """\
# closemark's configuration. Every key is optional.

# The indexes to calculate. Default: every index whose feeds are present.
# indexes = ["MTS-*", "GILTS"]

# [prices]
# verify = true                # false takes prices as given

# [inbox]
# order = "name"               # or "modified": which of two new files corrects the other

# A new index. Without `extends`, an override of the built-in index with that id.
# [[index]]
# id = "GILTS"
# name = "UK conventional gilts over one year"
# extends = "MTS-BROAD"
# currency = "GBP"
# countries = ["GB"]
# calendar = "UK"
# settlement_days = 1
# base_date = 2009-03-31
"""


def init(root: Path, config: str = _CONFIG) -> list[Path]:
    """Make whatever is missing of a workspace, and return the files written."""
    layout = Layout(root)
    layout.inbox.mkdir(parents=True, exist_ok=True)
    wanted = {layout.config: config} | {
        root / "templates" / f"{feed}.csv": ",".join(contracts.feed(feed).schema) + "\n"
        for feed in vendor_feeds()
    }
    missing = [path for path in wanted if not path.exists()]
    for path in missing:
        path.parent.mkdir(exist_ok=True)
        path.write_text(wanted[path], encoding="utf-8")
    layout.open()
    return missing
