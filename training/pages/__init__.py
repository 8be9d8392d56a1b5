"""Records for people to read: the terminal, the CSV, the plots and `report.html`."""
