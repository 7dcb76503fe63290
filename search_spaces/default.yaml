description: An ensemble of CSP over the mu and beta bands, early and late windows, and motor or all channels.
selection: margin
ensemble: false
adapt: true
methods:
  csp:
    channels: [motor, all]
    band: [[7, 30], [8, 13], [10, 15], [13, 30], [18, 26]]
    t1: [0.5, 1]
    t2: [2.5, null]
    align: [none, running]
    r: [1, 2, 3]
    normalize: trace
    shrinkage: 0.02
