"""Reading a study of plants."""
