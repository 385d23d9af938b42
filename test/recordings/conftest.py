from replaying import drive, make_drive  # noqa: F401
