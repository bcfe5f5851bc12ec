"""Gets the cells out of a workbook, in a process of its own."""
