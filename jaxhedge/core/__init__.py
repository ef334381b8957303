"""Tools that know nothing of finance: checks, numerics, linear algebra, safe writing and progress."""
