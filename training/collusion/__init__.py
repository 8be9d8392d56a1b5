"""The collusion test: do learners in a repeated game reach and defend payoffs that no single game allows?"""
