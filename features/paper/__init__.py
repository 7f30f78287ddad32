"""The features of preset `paper`: first-level series and their trends."""
