"""The paper's experiments, and in `published/` the figures that it prints."""

# These are defined here so that the command's help can list them without importing JAX.
PARTS = "table1", "tables2-5", "tables6-7", "tables10-11", "tables13-14"
