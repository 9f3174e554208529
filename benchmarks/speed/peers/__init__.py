"""One module for each peer. Only the processes that run a peer import its module."""
