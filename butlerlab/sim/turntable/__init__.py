"""Simulated turntable controllers: one mechanism, and a dialect for each."""
