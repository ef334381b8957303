"""Optimal static quadratic hedging on JAX."""
