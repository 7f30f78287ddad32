"""Any table, whatever it is about: its text, rows and cells."""
