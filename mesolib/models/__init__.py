"""The parameters of a network, and the presets."""
