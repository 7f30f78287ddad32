"""Tables with one row a sample, as delimited text or Parquet."""
