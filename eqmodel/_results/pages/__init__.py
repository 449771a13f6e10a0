"""Results as HTML: the view in a notebook, and the report."""
