"""Rating scales, monotone series and migration matrices."""
