"""Workers on Ray. No other package imports it.

A `pool.Pool` takes tasks from a `protocol.Source` and gives them to a crew of workers:
`actors.Actors` on a cluster, and on one machine `local.LocalCrew`, which begins without Ray.
"""
