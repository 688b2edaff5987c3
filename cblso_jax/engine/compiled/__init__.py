"""Runs whose objective JAX can compile: planning batches, and driving them on the devices."""
