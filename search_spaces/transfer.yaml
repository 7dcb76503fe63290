description: An ensemble that learns from other people, for a new person or a short calibration.
selection: margin
ensemble: true
adapt: true
# Ten epochs, or three people, cannot tell settings apart. So every setting here is good on its
# own, and the votes only average them. Under `outer: subjects`, `borrow` is dropped.
methods:
  tsm:
    channels: motor
    bands:
      - [[8, 11], [10, 13], [12, 15], [14, 20], [18, 26]]
      - [[8, 13], [11, 14], [13, 20], [18, 28]]
    t1: 0.5
    normalize: [none, trace]
    shrinkage: 0.02
    align: running
    reference: identity
    C: 0.1
    borrow: 0.9
