"""Operating rules: fitting them, testing them, and their report."""
