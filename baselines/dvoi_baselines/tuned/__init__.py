"""Threshold rules that are tuned by simulation."""
