copies: 5000
duration: 30.0
burn_in: 10.0
trials: 50
networks: 50
