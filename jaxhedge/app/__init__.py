"""Spec files, the command line and its starter examples."""
