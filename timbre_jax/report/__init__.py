"""Pages with tables, plots and sound, which open offline."""
