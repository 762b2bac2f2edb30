"""Long NumPy calculations, some rows at a time and side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import polars as pl

# Few enough to stay in the processor's cache, and enough that threads seldom wait for each other.
_MOST_ROWS = 30_000


def in_blocks(work: Callable[[slice], None], rows: int) -> None:
    """With as many threads as Polars has. No row's result may depend on its block."""
    threads = min(pl.thread_pool_size(), -(-rows // _MOST_ROWS))
    count = -(-rows // (threads * _MOST_ROWS)) * threads if rows else 0
    edges = [rows * number // max(count, 1) for number in range(count + 1)]
    blocks = [slice(*ends) for ends in pairwise(edges)]
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, blocks))
    else:
        for block in blocks:
            work(block)
