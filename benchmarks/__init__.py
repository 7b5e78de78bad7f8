"""Scripts that measure speed, memory and accuracy. Tests share their workloads."""
