"""Replaying a store through the core, and the results."""
