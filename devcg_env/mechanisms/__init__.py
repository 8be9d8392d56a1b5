"""Payment rules. A mechanism reads the transcript of a negotiation, never a private cost."""
