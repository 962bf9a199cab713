"""The rotation of a two-basis link under control: finding the lock, and keeping it."""
