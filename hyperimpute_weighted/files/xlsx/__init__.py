"""The parts of an xlsx workbook. A filled one is patched, since a library that saves it anew loses some."""
