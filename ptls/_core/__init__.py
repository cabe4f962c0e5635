"""What the solvers share: argument checks, compilation, threads. All private."""
