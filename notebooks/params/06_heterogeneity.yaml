burn_in: 3.0
starts: 6
trials: 60
other_networks: 4
