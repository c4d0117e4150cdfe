"""The lowest layer of resopt: tools that know nothing of studies or results.

The package imports nothing itself, so that `import resopt` stays fast. Import each module by its path.

- `errors`: the exceptions that users meet, and the suggestion of a name for a misspelt one.
- `units`: physical dimensions, and conversion to and from the internal metric units.
- `formatting`: objectives, gains and counts as text.
- `text_files`, `csv_tables`, `csv_headers`: text and CSV files as editors and spreadsheets save them.
- `deck_records`: the keywords and records of an Eclipse deck.
- `progress`: the progress display for a terminal, a notebook or a log.
- `deadline`: the time limit of a search, which Ctrl-C brings forward.
- `file_lock`: the lock that keeps two runs out of each other's files.
- `memory`, `mmap_guard`: the memory and the memory mappings that the process may still use.
- `jax_x64`, `import_guard`: the two things that `import resopt` does.
"""
