"""Library code that needs both the optimizers and the `problems` package."""
