"""One study: its splits, its sampler, and the evaluation of its trials.

`definition` says what a study is, and `study.run_study` runs one:

1. `sampling` proposes a point, which is a value for each searched parameter.
2. `trials` scores it on the inner folds, and so makes a `Trial`. For that, `parts` runs the
   per-epoch stages and `evaluation` the learned ones. Both keep their outputs in the `cache`, and
   `keys` says when another trial may use them.
3. `conclusion` refits the best trial and scores it on the outer-test epochs. That `StudyResult`
   becomes one row of scores.csv.
"""
