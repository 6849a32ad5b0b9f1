"""From any table to typed columns: text, sheets, headers, numbers, units and times. It knows nothing of gas."""
