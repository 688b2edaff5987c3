"""Carries out the runs: compiled on the devices, or evaluated on the host, with checkpoints."""
