"""Score policies against the best baselines: `dvoi benchmark`, and the same from Python."""

from dvoi_studies.benchmarking.running import BenchmarkTable, benchmark

__all__ = ["BenchmarkTable", "benchmark"]
