"""The analysis floor: rotation, scores, statistics and the summary, all of plain parameters."""
