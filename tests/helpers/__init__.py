"""What several tests share: made-up recordings, files, rigs, a browser and NumPy twins."""
