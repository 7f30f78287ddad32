"""Tables with a row for each event, or for each of its edges."""
