"""Sizes past which ATP refuses at once, rather than running out of time or memory."""

MAX_CHANNELS = 1024
MIN_SFREQ = 20.0
MAX_SFREQ = 50_000.0
MAX_WINDOW_SECONDS = 60.0
MAX_LINE_CHARACTERS = 1_000_000
MAX_GRID_SETTINGS = 20_000
MAX_UNPACKED_BYTES = 512 * 2**20
