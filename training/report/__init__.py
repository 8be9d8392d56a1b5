"""Reports of audits and benchmarks: tables, plots and one self-contained page."""
