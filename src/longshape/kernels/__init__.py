"""Gaussian sums: fused CPU kernels, and their torch and KeOps counterparts."""
