"""Comparisons and traces as tables and files. Only what draws a figure loads matplotlib."""
