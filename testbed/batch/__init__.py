"""Many runs: their trials, the folder in which they resume, local cores and Dask."""
