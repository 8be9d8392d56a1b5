"""A site whose vehicles charge under a tariff and a connection limit."""
