# Enough simulations to measure the rate of false alarms, and the whole of each day.
replicates: 30
culture_seconds: 911.0
