trials: 100
resolution: 0.5
lone_neurons: 2000
