"""Signals that share nodes and time, gathered into one alert."""
