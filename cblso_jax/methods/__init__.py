"""Every algorithm, and the registry of their names. `lion/published.py` is the paper's."""
