description: Table 3 of Higashi & Tanaka (2013). csp_exh has 47,040 points a study and takes longest by far.
methods:
  csp:
    t1: &starts [0, 0.25, 0.5, 0.75]
    r: &pairs {low: 1, high: 10}
  csp_exh:
    family: csp
    fmin: {low: 1, high: 48, step: 1}
    fmax: {low: 2, high: 49, step: 1}
    t1: *starts
    r: *pairs
  csssp:
    start: best
    t1: *starts
    r: *pairs
    sparsity: [0, 0.01, 0.1, 0.2, 0.5, 1, 2, 5]
  fbcsp:
    # The paper fixes eight spatial filters a band, and its r counts what is selected.
    t1: *starts
    r: 4
    n_features: {low: 1, high: 10}
    classifier: nbpw
  dfbcsp:
    # Algorithm 1 as printed: any filter is allowed, the criterion is that of one class, and the start is random.
    band: &lowpass [0, 50]
    in_band: false
    target: second
    start: random
    t1: *starts
    r: *pairs
    n_filters: {low: 1, high: 5}
  cstfp:
    band: *lowpass
    in_band: false
    target: second
    start: random
    t1: 0
    r: *pairs
    n_filters: {low: 1, high: 5}
    epsilon: 0.1
