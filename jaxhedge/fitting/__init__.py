"""Estimation that knows no model: price series, bounded minimisation by optax, and standard errors."""
