"""The network of a study: its keys, its equipment and its files."""
