# EEGNet within subjects: trained on each person's first three days, tested on the last two.
# The paths are those of docs/benchmarks.md: give their folder as --data.
data:
  files: "bciiv2b/{subject}{session}.mat"
  sessions: [01T, 02T, 03T, 04E, 05E]
  variables: {X: data, y: label}
  axes: [times, channels, epochs]
  classes: {left: 1, right: 2}
  sfreq: 250
  channel_names: [C3, Cz, C4]
  resample: 128
cv:
  outer: {train: [01T, 02T, 03T], test: [04E, 05E]}
  inner: 1x2
methods:
  eegnet:
    estimator: "eegnet:make"
    resources: {cpus: 1}      # for a GPU: {cpus: 2, gpus: 0.5}, and device: cuda under params
    dtype: float32
    unit: microvolts
    band: [4, 40]
    t1: 0.5
    t2: 3
    params:
      max_epochs: 40
      module__F1: 8           # a list, such as [4, 8], is searched
