duration: 20.0
repeats: 3
map_starts: 5
four_populations: true
growth: 100
long_duration: 200.0
size_factor: 50
cold_start: true
