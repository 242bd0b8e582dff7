"""The optimiser: ladders and limits in, lots per product out."""

from native_dp.api import solve
from native_dp.model import Battery, Period, ProblemError, Product, Solution

__all__ = ["Battery", "Period", "ProblemError", "Product", "Solution", "solve"]
