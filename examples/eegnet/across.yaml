# EEGNet across subjects: each person is tested by a net that was trained on the others.
# The paths are those of docs/benchmarks.md: give their folder as --data.
data:
  files: "bciiv2b/{subject}{session}.mat"
  sessions: [03T, 04E]
  variables: {X: data, y: label}
  axes: [times, channels, epochs]
  classes: {left: 1, right: 2}
  sfreq: 250
  channel_names: [C3, Cz, C4]
  resample: 128
cv:
  outer: subjects
  inner: 2 subject folds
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
