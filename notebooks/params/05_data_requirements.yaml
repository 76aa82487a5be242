lengths: [1.25, 2.0, 3.0, 5.0, 7.0, 9.0]
starts: 6
trials: 20
fast_trials: 200
data_sets: 12
data_set_lengths: [1.25, 3.0, 9.0, 27.0]
adam_starts: 6
adam_iterations: 1200
