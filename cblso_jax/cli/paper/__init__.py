"""The paper's experiments, and in `published/` the figures that it prints."""
