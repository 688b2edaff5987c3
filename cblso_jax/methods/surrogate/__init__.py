"""Searches that spend arithmetic on a model of the points seen, to spare evaluations."""
