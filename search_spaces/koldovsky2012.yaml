description: Koldovský et al. (2012) on six central channels. The UBSS grid spans the values of its Table 1.
methods:
  csp:
    channels: &central [C3, Cz, C4, CP3, CPz, CP4]
    band: [8, 30]
    r: 2
    log: false  # §2.2
  spec_csp:
    channels: *central
    band: [8, 30]
    r: 2
  ubss_csp:
    # The paper's M counts blocks over a data set: 1 to 64 an epoch, and 1 or 2 on data set IVa.
    block: [0.25, 0.5, 1.75, 3.5]
    n_sources: [7, 8, 10, 12, 15]
    taps: [2, 9, 18]
    n_keep: {low: 2, high: 6}
    r: 2
    log: false
