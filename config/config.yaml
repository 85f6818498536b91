# The demo: a synthetic cohort with planted effects. For your own, write another file with `cohort` in place of `demo`
# and pass it with --configfile.
demo:
  subjects: 40
  controls: 0.3
  seed: 1
structures: [left_hippocampus]
questions:
  loss:
    formula: years * (sex + group) + baseline_age + (1 + years | subject)
    outcomes: [left_hippocampus, ADAS13]
  where:
    formula: years * group + baseline_age + (1 + years | subject)
    surfaces: [left_hippocampus]
results: results
