"""Signals, the plant, the linear model, its analysis and its reduction."""
