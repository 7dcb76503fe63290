# Higashi and Tanaka (2012), TSCSP, on BCI Competition III, data set IVa.
# The data folder holds, at any depth, data_set_IVa_aa.mat and the others, at 100 or 1000 Hz, and their
# true_labels_aa.mat files.
name: higashi2012-iva
data:
  files: "**/data_set_IVa_{subject}.mat"
  label_files: "**/true_labels_{subject}.mat"
  classes: {right: 1, foot: 2}
  window: [0, 3.5]  # the 350 samples of eq. 16, with its 630 windows; CSP starts at 0.5 s
  resample: 100
cv: {outer: 5x5, inner: 1x5}  # the inner splits are not the paper's: it names none
search: {sampler: grid}
space: higashi2012
