length: 10.0
burn_in: 10.0
starts: 8
agreeing: 4
trials: 60
other_networks: 5
