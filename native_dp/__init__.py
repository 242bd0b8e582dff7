"""The optimiser: ladders and limits in, lots per product out."""
