# The demo: a synthetic cohort with planted effects. For your own, write another file with `cohort` in place of `demo`
# and pass it with --configfile.
demo:
  subjects: 40
  controls: 0.3
  seed: 1
structures: [left_hippocampus]
results: results
