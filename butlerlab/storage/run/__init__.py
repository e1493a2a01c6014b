"""Our own format: the journal, its reader and its writer."""
