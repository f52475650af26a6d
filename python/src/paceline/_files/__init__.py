"""Sends local files to a job, and brings a job's files and standard output back.

The rules are those of the command line, which docs/files.md gives.
"""
