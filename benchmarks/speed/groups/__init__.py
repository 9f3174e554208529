"""One module for each kind of work. A group is a function from settings to rows."""
