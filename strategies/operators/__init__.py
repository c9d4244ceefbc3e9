"""Mutation and selection operators that several strategies share."""
