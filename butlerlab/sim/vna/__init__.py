"""Simulated VNAs: one machine, and a dialect for each family."""
