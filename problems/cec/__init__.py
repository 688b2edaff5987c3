"""What the CEC suites share: base functions, the ways to combine them, and the data files."""
