"""Which sample an event belongs to, when its time is on another clock."""
