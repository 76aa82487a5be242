# Simulated spikes, as without parameters, but with more starts and with the posterior.
starts: 8
posterior_draws: 300
