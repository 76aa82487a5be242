"""The mesoscopic equations for given counts, in a form that autograd differentiates."""
