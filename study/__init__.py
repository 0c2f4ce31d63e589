"""Fair comparisons: methods over the same instances, as a table and a report."""

from iabgym.study.benchmark import BenchmarkCase, load_benchmark
from iabgym.study.entering import run_benchmark
from iabgym.study.running import run_study

__all__ = ["BenchmarkCase", "load_benchmark", "run_benchmark", "run_study"]
