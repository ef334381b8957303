"""Questions about a hedge: sensitivities, sweeps, the frontier and backtests."""
