from replaying import drive, lookahead, make_drive, make_messages, refused, replayed  # noqa: F401
