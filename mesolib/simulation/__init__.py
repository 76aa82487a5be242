"""The microscopic and mesoscopic simulators, and the same models in NEST."""
