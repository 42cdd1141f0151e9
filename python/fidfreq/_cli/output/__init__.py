"""Where results go. One rule holds for every command: a measured row is never lost, and an input
is never changed."""
