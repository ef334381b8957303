"""Shares that are traded around the options: what to hold in each state, and what that leaves."""
