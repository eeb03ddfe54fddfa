"""The columns with a role: the time, the event, the arm and the rest, each read and checked."""
