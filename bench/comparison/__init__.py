"""factorfit beside its peers. `bench/compare.py` runs it."""
