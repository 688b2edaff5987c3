"""What the user asked: bounds, variables, constraints, the checks, and the objective's call."""
