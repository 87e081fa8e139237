"""What people do with a fitted model: rotate it, score rows, judge it, and choose its size."""
