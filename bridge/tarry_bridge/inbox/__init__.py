"""The approver's inbox: the pages in `static/`, and the few operations that only they needed."""
