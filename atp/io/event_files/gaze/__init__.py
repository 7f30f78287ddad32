"""What only eye trackers write: a row for each sample, and fixations that make up glances."""
