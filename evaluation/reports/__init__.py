"""Results for people and programs: pages, charts, tables and Parquet files."""
