"""Sizes past which a file is refused at once. Each is far above real use."""

MAX_SETTINGS_BYTES = 1_000_000
MAX_TABLE_BYTES = 1_000_000_000  # about three weeks of wind at 10 Hz
MAX_WORKBOOK_BYTES = 500_000_000  # once unpacked: a sheet holds a million rows at most
MAX_LINE_BYTES = 50_000_000
