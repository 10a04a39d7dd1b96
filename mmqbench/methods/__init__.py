"""The four methods. None imports another, so that their agreement is evidence."""
