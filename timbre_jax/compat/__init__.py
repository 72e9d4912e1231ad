"""All that exists only for what earlier releases stored or offered."""
