duration: 20.0
burn_in: 10.0
networks: 20
cuts: 40
points: 15
prior_draws: 400
