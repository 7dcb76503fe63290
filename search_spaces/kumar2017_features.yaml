description: Fig. 7 of Kumar et al. (2017). CSP-TSM with d = 1 to 27 features, each a method of its own.
methods:
  d01: &published {family: csp_tsm, r: 3, lambda: 0.15, n_features: 1}
  d02: {<<: *published, n_features: 2}
  d03: {<<: *published, n_features: 3}
  d04: {<<: *published, n_features: 4}
  d05: {<<: *published, n_features: 5}
  d06: {<<: *published, n_features: 6}
  d07: {<<: *published, n_features: 7}
  d08: {<<: *published, n_features: 8}
  d09: {<<: *published, n_features: 9}
  d10: {<<: *published, n_features: 10}
  d11: {<<: *published, n_features: 11}
  d12: {<<: *published, n_features: 12}
  d13: {<<: *published, n_features: 13}
  d14: {<<: *published, n_features: 14}
  d15: {<<: *published, n_features: 15}
  d16: {<<: *published, n_features: 16}
  d17: {<<: *published, n_features: 17}
  d18: {<<: *published, n_features: 18}
  d19: {<<: *published, n_features: 19}
  d20: {<<: *published, n_features: 20}
  d21: {<<: *published, n_features: 21}
  d22: {<<: *published, n_features: 22}
  d23: {<<: *published, n_features: 23}
  d24: {<<: *published, n_features: 24}
  d25: {<<: *published, n_features: 25}
  d26: {<<: *published, n_features: 26}
  d27: {<<: *published, n_features: 27}
