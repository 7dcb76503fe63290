description: All 17 families, each with a small grid that suits a few dozen epochs.
selection: margin
ensemble: true
adapt: true
# Most families fit more than CSP does. So they get fewer channels, shrinkage, and epochs that
# count equally. Those that do not learn their own frequencies search CSP's bands.
methods:
  csp: {channels: [motor, all], t1: 0.5, band: &three [[7, 30], [8, 14], [14, 30]], r: [1, 2, 3]}
  cstfp:
    <<: &guarded {channels: motor, t1: 0.5, normalize: trace, shrinkage: 0.05, r: [1, 2]}
    band: [7, 30]
    t1: 0
    n_filters: 1
    start: &rhythms [mu, beta]
    epsilon: [0.2, 0.4]
    window_step: 0.25
  dfbcsp: {<<: *guarded, band: [7, 30], n_filters: 1, start: *rhythms}
  tscsp: {<<: *guarded, band: *three, q: [0.001, 0.03], log: true, classifier: lda}
  # Each band would need a separation of its own, and each further source dropped loses signal.
  ubss_csp: {t1: 0.5, normalize: trace, shrinkage: 0.05, band: [8, 14],
    block: 0.5, n_sources: 7, n_keep: 6, taps: 4, hop: 0.5}
  fcsp: {<<: *guarded, band: *three, max_iter: [1, 3]}
  kfcsp: {<<: *guarded, band: *three, shrinkage: 0.01, max_iter: 2, n_landmarks: 32}
  csp_tsm: {<<: *guarded, band: *three, r: 1, lambda: [0.05, 0.15]}
  tsm: {channels: motor, t1: 0.5, normalize: trace, band: *three, C: [1, 10]}
  cssp: {<<: *guarded, band: *three, delay: [0.025, 0.05]}
  csssp: {<<: *guarded, sparsity: 0.1, start: *rhythms}
  spec_csp: {<<: *guarded, band: *three}
  # The filter banks choose among features that CSP has already fitted: the fewer, the safer.
  fbcsp:
    <<: &bank {<<: *guarded, r: 1, bands: [[8, 12], [10, 14], [12, 16], [16, 22], [22, 30]]}
    design: butterworth
    n_features: [2, 4]
  sbcsp: {<<: *bank, n_bands: [2, 3]}
  dfbcsp_fisher: {<<: *bank, n_bands: [2, 3, 4]}
  sfbcsp: {<<: *bank, lambda: [0.15, 0.4]}
  sblfb: *bank
