duration: 100.0
drive_duration: 40.0
networks: 5
shares: [0.02, 0.05, 0.1, 0.2, 0.5, 1.0]
share_networks: 2
guesses: [0.2, 0.5, 1.0, 2.0, 5.0]
replicates: 20
trials: 64
