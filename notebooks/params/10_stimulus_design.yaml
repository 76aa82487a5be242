history: null
frequencies: [0.25, 0.5, 1.0, 2.0, 4.0]
duties: [0.05, 0.1, 0.15, 0.25, 0.5]
simulations: 4
experiments: 30
