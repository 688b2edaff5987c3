"""Dispatch by successive linear programming."""
