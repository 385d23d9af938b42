"""Declaring, checking, merging and documenting settings. It knows no particular one."""
