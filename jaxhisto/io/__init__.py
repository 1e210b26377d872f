"""Files and text in and out: meshes, fields, tables, images and formulas."""
