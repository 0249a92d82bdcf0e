"""The names that we use and that other packages do not promise to keep, one module a package.

When an upgrade breaks one of them, this is the place to look. No other folder may import such a
name, which tests/backend/test_internals.py checks.
"""
