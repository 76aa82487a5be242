# What reports/index.html shows beside its list of the reports.

picture:  # the first figure of this report
  report: 00_quickstart
  shows: The way from spikes to counts, their likelihood, a fit, its posterior and a prediction

paths:
  - reader: For the student
    aim: Build the model from one neuron up, and learn to fit it. Each lesson has exercises with solutions.
    reports: [00_quickstart, 01_microscopic, 02_mesogif, 03_likelihood, 04_map_fitting, 07_posterior]
  - reader: For the experimenter
    aim: Fit your own spikes, see what to trust in the result, and plan the next recording.
    reports: [09_your_data, 13_visual_cortex, 12_hidden_neurons, 14_tracking, 05_data_requirements, 10_stimulus_design]
  - reader: For the theorist
    aim: Check the equations, find where they break, and take them to a whole cortical column.
    reports: [02_mesogif, 03_likelihood, 06_heterogeneity, 08_four_populations, 15_column, 11_speed]
