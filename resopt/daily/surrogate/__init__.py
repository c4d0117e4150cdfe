"""From a network and its physics to the daily model."""
