"""Worker processes, on one machine or on a Ray cluster. No other package imports Ray.

A `dispatcher.Dispatcher` takes tasks from a scheduler and runs them on a pool of workers:
`ray_pool.RayPool` on a cluster, and on one machine `local_pool.LocalPool`, which begins without
Ray. `protocol` says what each side must do, and `launch` chooses the pool.
"""
