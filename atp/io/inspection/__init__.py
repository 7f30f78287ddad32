"""What a file or a folder holds, before any work is done on it."""
