"""The hazards of each cause and of censoring: the built-in network, pycox's, and the user's own."""
