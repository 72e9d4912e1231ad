"""Any instrument plug-in as a `Synthesizer`, hosted by DawDreamer in worker processes."""
