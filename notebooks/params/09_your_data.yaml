# The simulated recording, with more starts.
starts: 4
