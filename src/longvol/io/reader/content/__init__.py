"""From a path or stream to UTF-8 text: archives, encodings and workbooks."""
