"""VNA drivers: one base that holds the method, and a small dialect for each family."""
