"""The scorer of preset `default`: linear discriminants, with other people as a prior."""
