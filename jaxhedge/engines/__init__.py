"""Engines make a law and know nothing of strikes, budgets or quotes."""
