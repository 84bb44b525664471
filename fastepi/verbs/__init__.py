"""A file for each verb, with its docstring and its job, and the checks that verbs share."""
