"""Spec files: from TOML text to a model, claims and instruments."""
