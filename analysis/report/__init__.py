"""The report: figures, and the self-contained pages that hold them."""
