"""From the finished results of several tracks to east and up."""
