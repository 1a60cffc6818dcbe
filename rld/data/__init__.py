"""From an operator's files to a history, a calibrated model and a backtest."""
