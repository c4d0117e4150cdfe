"""Solvers of the daily model."""
