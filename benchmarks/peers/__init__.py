"""The same problems solved without seirjax. Each prints one line of JSON."""
