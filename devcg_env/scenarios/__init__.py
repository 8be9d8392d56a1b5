"""Settings, and readers for scenario files and the data they point at."""
