description: CSP-TSM and the methods that Kumar et al. (2017) compare it with (§3.2 to §3.4).
adapt: true
methods:
  csp:
    band: [6, 40]
    normalize: trace  # eq. 1
    relative: true  # eq. 6
    r: 3
    classifier: svm
  tsm:
    # The paper ran it only on 25 sensorimotor channels, which it does not list.
    channels: motor
    normalize: trace  # eq. 7
    classifier: svm
  fbcsp:
    bands: &seventeen [[4, 8], [6, 10], [8, 12], [10, 14], [12, 16], [14, 18], [16, 20], [18, 22],
      [20, 24], [22, 26], [24, 28], [26, 30], [28, 32], [30, 34], [32, 36], [34, 38], [36, 40]]
    design: butterworth
    normalize: trace
    r: 3
    classifier: svm
  dfbcsp_fisher:
    bands: *seventeen
    r: 3
  sfbcsp:
    r: 3
    lambda: {low: 0.01, high: 0.99, step: 0.01}
  sblfb:
    r: 3
  csp_tsm:
    # The paper chose m = 3 from 1..10, λ = 0.15 from 0.01..0.99 and d = 10 from 1..27 in advance.
    r: 3
    n_features: 10
    lambda: 0.15
