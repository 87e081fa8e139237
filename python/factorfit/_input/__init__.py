"""The input floor: from whatever the caller passed to a checked covariance operator, with its labels."""
