"""Scenario files and matrix files, as people save them."""
