"""Runs whose objective is ordinary Python."""
