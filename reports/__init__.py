"""Terminal tables, figures, the HTML report and result files."""
