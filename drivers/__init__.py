"""One small protocol for each role of device, and the drivers behind them."""
