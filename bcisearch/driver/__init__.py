"""The driver: plan a sweep, hand its studies to workers, and record what comes back.

Begin with `run.run_sweep`, which takes these steps:

1. `plan` reads the spec and the data, and `searches` makes a `Study` for each subject, method and
   outer fold. One more, the final study, trains on all epochs.
2. `schedule` makes a task of each unfinished study, and `cluster.dispatcher` sends it to a worker.
   There `work` runs it with `search.study`.
3. `tasks` receives the study's trials and its result, and puts them in the `store`.
4. `report.write_derived` writes scores.csv, the other tables and the report from the store.

`Schedule.lost` redoes a lost worker's task, and `faults` decides whether a trial is to blame.
"""
