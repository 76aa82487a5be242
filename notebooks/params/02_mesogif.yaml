trials: 50
resolution: 0.5
lone_neurons: 4000
