"""Dispatching a hydropower cascade: choosing cases, solving them, and reporting."""
