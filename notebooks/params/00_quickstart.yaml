duration: 20.0
burn_in: 10.0
starts: 8
trials: 80
