"""Speed beside evosax, on whatever device JAX finds."""
