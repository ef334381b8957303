"""Compiling, the disk cache, batches, devices and clusters."""
