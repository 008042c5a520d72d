"""States and transitions, their validation, and builders."""
