"""Studies of a network at one moment."""
