"""The least-cost loading of separation plants."""
