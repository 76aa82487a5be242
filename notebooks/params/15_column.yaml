starts: 3
plan_duration: 4.0
probe_duration: 10.0
