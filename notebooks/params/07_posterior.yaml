history: 0.1
starts: 4
chains: 2
warmup: 120
draws: 1000
gaussian_draws: 1000
trials: 50
replicates: 100
