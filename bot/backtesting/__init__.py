"""Replaying a store through the core."""
