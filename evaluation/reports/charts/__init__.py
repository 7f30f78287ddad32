"""Charts of results. Each fills a figure, and returns the numbers that it drew as rows."""
