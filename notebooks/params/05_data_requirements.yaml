lengths: [1.25, 2.0, 3.0, 5.0, 7.0, 9.0]
starts: 24
trials: 20
data_sets: 24
data_set_lengths: [1.25, 3.0, 9.0]
