"""closemark's benchmarks: `python -m benchmarks`. See docs/speed.md."""
