"""The hedge on a continuum of strikes, by the paper's theorem."""
