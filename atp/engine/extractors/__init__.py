"""Extractors: samples in, one row for each decision out."""
