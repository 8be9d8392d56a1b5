"""What is negotiated: private convex costs, and the public set X that the decision lies in."""
