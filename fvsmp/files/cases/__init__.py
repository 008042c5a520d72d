"""Case files: TOML and Python, read into a `Case` and written from one."""
