"""Fusing array API code into a few CUDA kernels, so that no formula is written twice.

A kernel function runs once on lazy `arrays`, whose `namespace` records a `graph`. The `schedule`
decides which nodes reach memory, `source` writes a CUDA kernel for each group of them, and a
`program` replays the launches for every later call of the same shape. Its kernels are compiled
as one of the `modules`.
"""
