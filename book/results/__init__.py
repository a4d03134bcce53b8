"""What the experiments and benchmarks wrote."""
