"""Figures, drawn from stored results. Each module describes panels, and `canvas` puts them on a figure."""
