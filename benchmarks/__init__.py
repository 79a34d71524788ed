"""Measurements of speed, power and level. Run each as ``python -m benchmarks.NAME``."""
