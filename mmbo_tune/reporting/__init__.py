"""The report and its views: as lists, text, Markdown, a data frame, a page and pictures."""
