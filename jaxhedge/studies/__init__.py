"""Questions about a hedge: sensitivities, sweeps, calibration and backtests."""
