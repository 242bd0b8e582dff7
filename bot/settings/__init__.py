"""Settings: their definitions, how they are merged, and how they are written out."""
