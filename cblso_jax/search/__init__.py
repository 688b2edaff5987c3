"""Searches beyond the swarms, and the calculus at their answers."""
