"""The published experiments, rebuilt: python -m benchmarks.papers [--quick] [PART...]"""
