"""Users' files as tables of numbers, times and text, and tables as files."""
