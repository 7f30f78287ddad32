"""What every streaming feature is built on: kernels, tiles, windows and saved state."""
