"""The public tests, a file for each stage. `python3 -m unittest` runs them all."""
