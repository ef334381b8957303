"""Dynamics under the real-world measure P and the pricing measure Q. One file a model."""
