"""A simulator that is a Python function, in a process of its own or in this one."""
