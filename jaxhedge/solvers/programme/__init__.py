"""The hedge as a quadratic programme: spreads, limits, few legs and whole contracts."""
