"""Solvers read a law and know nothing of models."""
