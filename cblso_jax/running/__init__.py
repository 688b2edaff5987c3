"""Running an optimizer: many seeds, devices, hosts, polish, results and checkpoints."""
