"""Real prices and weather for a replay: downloaded, cached and written as tidy files."""
