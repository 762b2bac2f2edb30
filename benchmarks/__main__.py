import os

# The command line's setting for Polars' allocator. Here Polars is imported before that could take
# effect, so it is made first, for every process and for the floors too.
os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000,muzzy_decay_ms:0")

from benchmarks.main import main

main()
