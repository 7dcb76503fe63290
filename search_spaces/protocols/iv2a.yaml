# BCI Competition IV, data set 2a: four classes, trained on the first day and tested on the second.
# The data folder holds, at any depth, A01T.gdf to A09E.gdf, and the second day's labels, A01E.mat to A09E.mat.
name: iv2a
data:
  files: "**/{subject}{session}.gdf"
  sessions: [T, E]
  label_files: "**/{stem}.mat"
  classes: {left: 769, right: 770, feet: 771, tongue: 772}
  window: [0, 4]
  rejected: keep  # all 288 epochs of each day, as most papers do
cv: {outer: {train: [T], test: [E]}, inner: 2x5}
space: default
