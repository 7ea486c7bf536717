"""Sizes past which input is refused at once. Each is well above real use."""

MAX_BYTES = 500_000_000  # of a file or download, and again after decompression
MAX_ROWS = 5_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
MAX_DAYS = 40_000
MAX_REGIONS = 10_000
MAX_COUNT = 1e12
SILENCE_SECONDS = 30.0
DOWNLOAD_SECONDS = 600.0
