"""Simulated motor imagery with a known truth."""
