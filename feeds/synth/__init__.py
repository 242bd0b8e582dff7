"""A seeded synthetic intraday market."""
