"""The front floor: what calls `fit` or draws. Its public modules are `plot`, `sklearn` and `theory`."""
