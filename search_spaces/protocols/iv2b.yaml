# BCI Competition IV, data set 2b: trained on the first three sessions and tested on the last two.
# The data folder holds, at any depth, B0101T.gdf to B0905E.gdf, and the labels B0104E.mat to B0905E.mat.
name: iv2b
data:
  files: "**/{subject}{session}.gdf"
  sessions: [01T, 02T, 03T, 04E, 05E]
  label_files: "**/{stem}.mat"
  classes: {left: 769, right: 770}
  window: [0, 4]
  rejected: keep  # all epochs, as most papers do
cv: {outer: {train: [01T, 02T, 03T], test: [04E, 05E]}, inner: 2x5}
space: default
