"""The checks that tell a precursor from what only looks like one."""
