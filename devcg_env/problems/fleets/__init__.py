"""What the charging problems share: vehicles, and the reader of their files."""
