description: An ensemble of CSP over bands, windows and channel sets, learned filters, and the tangent space.
selection: margin
ensemble: true
adapt: true
methods:
  csp:
    channels: [motor, all]
    band: [[7, 30], [8, 13], [10, 15], [11, 14], [13, 30], [18, 26]]
    t1: [0.5, 1]
    t2: [2.5, null]
    align: [none, running]
    r: [1, 2, 3]
    normalize: trace
    shrinkage: 0.02
  dfbcsp:
    channels: motor
    band: [7, 30]
    t1: 0.5
    align: [none, running]
    n_filters: 1
    r: [1, 2]
    normalize: trace
    shrinkage: 0.02
  tsm:
    channels: motor
    band: [8, 14]
    t1: 0.5
    align: [none, running]
    normalize: trace
