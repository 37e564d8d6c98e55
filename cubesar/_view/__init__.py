"""Tables, text and pictures of cubes."""
