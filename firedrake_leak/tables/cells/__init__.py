"""From a file to its cells, before anything is known of their meaning: text, workbooks, and damaged lines."""
