"""The types of what a result folder holds. At run time they are plain dicts, as users get them.

A key that a later release has added is `NotRequired`, so that older folders still fit.
docs/results.md gives the meaning of each key. Pydantic needs the TypedDict of typing_extensions.
"""
