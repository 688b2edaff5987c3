"""How many runs get done: compiled on the devices, or evaluated on the host, with checkpoints."""
