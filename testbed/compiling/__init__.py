"""The hot modules, compiled by mypyc into a second package that stands beside the Python source.

The source is never replaced, so users' schemes subclass plain Python. A build is named by a digest
of the source that it was made from, and so an edit can only ever lead back to the source.
"""
