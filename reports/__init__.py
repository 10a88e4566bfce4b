"""What people read: the report, as a page, a workbook and a mail, and the exports of intervals."""
