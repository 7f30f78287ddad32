"""What the monitors share: sessions, settings, moving averages and reports."""
