description: Table I of Higashi & Tanaka (2012), with r and q chosen by nested CV, which the paper did not do.
methods:
  csp:
    t1: 0.5
    r: &pairs {low: 1, high: 10}
    log: false  # eq. 6
    classifier: rbf_svm
  tscsp1:
    family: tscsp
    window_at_test: false
    q: &lengths [0.01, 0.1, 1, 10, 100]
    r: *pairs
  tscsp2:
    family: tscsp
    window_at_test: true
    q: *lengths
    r: *pairs
