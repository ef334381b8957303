"""Estimation that knows no model: bounded minimisation and standard errors."""
