"""An open workspace: its folders, configuration and ledger."""

from dataclasses import dataclass
from pathlib import Path

from closemark.core.config import Config, read_config
from closemark.store.layout import Layout
from closemark.store.ledger import Ledger
from closemark.store.warehouse import repair


@dataclass(frozen=True)
class Context:
    layout: Layout
    config: Config
    ledger: Ledger

    @classmethod
    def open(cls, root: Path) -> "Context":
        layout = Layout(root).open()
        config = read_config(layout.config)
        repair(layout)
        return cls(layout, config, Ledger(layout, config.ledger.url))
