"""Lists of positions: plain ones, brokers' exports, and those that a hedge wrote."""
