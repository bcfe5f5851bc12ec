"""The programs that are built on the stack and on named values: the survey, sites and the command."""
