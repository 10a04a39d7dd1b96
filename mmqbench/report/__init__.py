"""Terminal output, Markdown, HTML, tables and figures, all made from stored results."""
