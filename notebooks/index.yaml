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

about_paper: >-
  Each result is computed afresh, from new random data, and nothing is tuned towards the paper. "Used" marks
  a diagram or a table of settings, which has no result to compare. The numbers are those of the authors'
  manuscript, counted straight through its appendices.

paper:
  - item: Fig. 1A
    shows: The way from spikes to a model
    report: 00_quickstart
    section: A network to learn from
    verdict: used
    note: The quickstart goes the whole way.
  - item: Fig. 2
    shows: Data, the paths of the fits, and predictions under a new input
    report: 04_map_fitting
    section: Does it predict?
    verdict: agrees
    note: The RMSE is the paper's, but a model with halved weights scores as well; a sharper test is added.
  - item: Fig. 3A
    shows: Traces under constant input
    report: 04_map_fitting
    section: The fluctuations
    verdict: agrees
    note: The three models fluctuate alike.
  - item: Fig. 3B
    shows: Power spectra under constant input
    report: 04_map_fitting
    section: The fluctuations
    verdict: agrees
    note: Theory and the fit have the network's peaks.
  - item: Fig. 4A
    shows: Traces for each length of data
    report: 05_data_requirements
    section: The paper's test
    verdict: agrees
    note: Even short recordings give a trace like the true one.
  - item: Fig. 4B, C
    shows: Correlation and RMSE against the length of data
    report: 05_data_requirements
    section: The paper's test
    verdict: partly
    note: They level off as in the paper, but at the noise of the test; the model's own error keeps falling.
  - item: Fig. 9
    shows: Fits of three subsets of parameters
    report: 05_data_requirements
    section: The scatter over recordings
    verdict: partly
    note: The errors are of the paper's size; its scatter over starts is the optimiser's.
  - item: Fig. 10
    shows: The update as a graph
    report: 02_mesogif
    section: The equations
    verdict: used
    note: Written as five steps of NumPy, with corrections to the printed equations.
  - item: Fig. 12
    shows: The paths of the 14 parameters
    report: 04_map_fitting
    section: What is maximised
    verdict: partly
    note: Scoring from plausible starts meets in one optimum within tens of iterations.
  - item: Table 1
    shows: The main variables
    report: 01_microscopic
    section: Spikes and activity
    verdict: used
    note: The expected activity appears as an expected count, from the next lesson on.
  - item: Table 2
    shows: The parameters, and which are inferred
    report: 03_likelihood
    section: The gradient
    verdict: used
    note: The same 14 are free.
  - item: Table 3
    shows: Adam's settings
    report: 04_map_fitting
    section: The paper's optimiser
    verdict: used
    note: With a batch length of our own.
  - item: Table 5
    shows: The sine-modulated input
    report: 04_map_fitting
    section: The data
    verdict: used
    note: The training input.
  - item: Table 6
    shows: The Ornstein–Uhlenbeck input
    report: 04_map_fitting
    section: The paper's test
    verdict: used
    note: The paper's test input.
  - item: Table 7
    shows: Parameter values and priors
    report: 03_likelihood
    section: Priors
    verdict: used
    note: They are mesolib's presets and default priors. Most circuits drawn from the priors fire at implausible
      rates.
  - item: Table 11
    shows: Subsets of parameters
    report: 05_data_requirements
    section: The experiment
    verdict: used
    note: All three.
  - item: Table 12
    shows: Relative errors against the length of data
    report: 05_data_requirements
    section: The parameters of one recording
    verdict: agrees
    note: Of the same size; single entries depend on the recording.
  - item: Table 13
    shows: Variation over the starts
    report: 05_data_requirements
    section: The spread of Adam's fits
    verdict: partly
    note: Adam from the priors scatters as widely; scoring's starts agree.
