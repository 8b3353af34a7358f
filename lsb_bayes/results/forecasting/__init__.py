"""Forecasts and the paths behind them."""
