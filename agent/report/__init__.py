"""Pictures, and the page that holds them. This needs the `report` extra, and the daemon never imports it."""
