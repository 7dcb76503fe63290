"""Values as text: for a reader, for JSON, and for paths and spreadsheets."""
