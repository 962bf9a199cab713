"""Everything that touches the world: configuration, sockets, files and clocks."""
