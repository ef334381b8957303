"""The text of one cell or column: numbers, dates, time stamps and option symbols."""
