description: CSP alone, without an ensemble. Folders begun under the default of 0.1.0 keep it.
selection: smooth
methods:
  csp:
    channels: [motor, all]
    band: [[7, 30], [8, 13], [10, 15], [13, 30], [18, 26]]
    t1: [0.5, 1]
    t2: [2.5, null]
    r: [1, 2, 3]
    normalize: trace
    shrinkage: 0.02
