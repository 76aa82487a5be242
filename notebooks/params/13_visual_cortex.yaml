# The whole recording, as `ml.analyse` takes it by default.
seconds: 166.0
dt: 1.0e-3
use_conditions: true
