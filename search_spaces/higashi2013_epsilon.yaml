description: Figs. 6 to 8 of Higashi & Tanaka (2013). CSTFP at nine values of ε, each a method of its own.
methods:
  epsilon_0.00: &cstfp
    family: cstfp
    band: [0, 50]
    in_band: false
    target: second
    start: random
    t1: 0
    r: {low: 1, high: 10}
    n_filters: {low: 1, high: 5}
    epsilon: 0
  epsilon_0.02: {<<: *cstfp, epsilon: 0.02}
  epsilon_0.05: {<<: *cstfp, epsilon: 0.05}
  epsilon_0.08: {<<: *cstfp, epsilon: 0.08}
  epsilon_0.10: {<<: *cstfp, epsilon: 0.1}
  epsilon_0.12: {<<: *cstfp, epsilon: 0.12}
  epsilon_0.20: {<<: *cstfp, epsilon: 0.2}
  epsilon_0.30: {<<: *cstfp, epsilon: 0.3}
  epsilon_0.40: {<<: *cstfp, epsilon: 0.4}
