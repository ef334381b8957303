"""Spec files, the command line and the report."""
