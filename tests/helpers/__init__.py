"""Models, fields and tools that several test files share."""
