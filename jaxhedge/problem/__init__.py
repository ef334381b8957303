"""The user's inputs, checked, in the form that solvers take and results keep."""
