"""From whatever the caller passed to a checked covariance operator."""
