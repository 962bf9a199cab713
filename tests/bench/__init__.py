"""Benchmarks. They report and never fail: `python -m tests.bench [NAME ...]`."""
