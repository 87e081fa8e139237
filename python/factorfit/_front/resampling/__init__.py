"""Standard errors by the bootstrap."""
