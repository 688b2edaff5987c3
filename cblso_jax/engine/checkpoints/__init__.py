"""Saving runs that are under way, and resuming them."""
