"""Files of events, from a typed list to an eye tracker's export. Each gives an `EventLog`."""
