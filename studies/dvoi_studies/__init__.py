"""Run several policies on the same episodes, and write up the result."""

from dvoi_studies.benchmarking import BenchmarkTable, benchmark
from dvoi_studies.comparing import ComparisonTable, compare

__all__ = ["BenchmarkTable", "ComparisonTable", "benchmark", "compare"]
