"""What people read: exports, the report page, the workbook and the mail."""
