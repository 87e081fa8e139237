"""The input floor: whatever the caller passes, as checked numbers with their labels.

`readers` turns data into a `Source` for the solver, and `covariance` does so for a matrix or an operator.
`rows` gives rows in memory to whatever else needs them. All three build on `frames` and `arrays`.
"""
