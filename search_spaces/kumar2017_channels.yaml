description: Fig. 5 of Kumar et al. (2017). CSP, TSM and CSP-TSM on 25 sensorimotor channels.
methods:
  csp:
    # The paper takes its 25 from another one and does not list them. These are our choice.
    channels: &sensorimotor [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6,
      CP5, CP3, CP1, CPz, CP2, CP4, CP6, P3, P1, P2, P4]
    normalize: trace  # eq. 1
    relative: true  # eq. 6
    r: 3
    classifier: svm
  tsm:
    channels: *sensorimotor
    normalize: trace  # eq. 7
    shrinkage: 0
    classifier: svm
  csp_tsm:
    channels: *sensorimotor
    r: 3
    lambda: 0.15
    n_features: 10
