"""What JAX and XLA need to compile a search well. Nothing here changes what a search finds."""
