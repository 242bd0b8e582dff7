"""Strategies: what to trade, given the horizon."""
