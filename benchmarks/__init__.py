"""The benchmarks. Run `python -m benchmarks --help` from the checkout's root."""
