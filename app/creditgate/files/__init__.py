"""Reading tables as people save them, and writing them safely. Storing them is the job of `datasets`.

Start here:

- `reader`: the way in. It unpacks a file, reads its cells, and types its columns.
- `formats`: the one place that chooses a file's format.
- `options`: what the user may say about a file. The serving process imports no other module of this package.
- `context`: what the steps of one reading share: options, limits and notes.
- `writer`: writing CSV and Parquet.

One module for each format:

- `arff`: ARFF, of Weka and OpenML.
- `delimited`: CSV, and text with other delimiters.
- `json_lines`: JSON Lines.
- `parquet`: Parquet.
- `statistical`: SAS, Stata and SPSS. It runs `readstat`, which calls pyreadstat, in a process of its own. That uses
  `variables` for value labels and missing codes, `stored_dates`, and `sas_transport`.
- `workbooks`: Excel workbooks.

From bytes to cells:

- `archives`: unpacking gzip and zip.
- `encodings`: finding a text file's encoding.
- `text_lines`: a text file's lines, within the limits.
- `plain_rows`: cutting regular lines of delimited text into cells with polars.
- `raw_table`: the `RawTable` that every format gives, and the grid of cells from which some formats make it.
- `layout`: cutting the table out of a grid.
- `headers`: finding a grid's header row.
- `footers`: leaving out totals and remarks below the data.
- `headings`, `subtotals`: finding such rows among the data.
- `usual_rows`: what the data rows usually look like, which those two compare a row with.
- `spill`: keeping tables on disk, so that a file may be larger than memory.

From cells to typed columns:

- `column_names`: making the names tidy and unique.
- `column_types`: choosing each column's type.
- `numbers`, `dates`: numbers and dates as people write them.
- `error_cells`: a spreadsheet's errors, such as #DIV/0!.
- `ambiguous`: a column that two conventions read differently.
- `points_tables`: the columns of a points table that Creditgate exported, whose text must stay as it is.

To add a file format:

1. Write a module with a function `read_<format>(path, context)` that returns a `raw_table.RawTable`, and list the
   module above. Copy `parquet` if the format names its columns. Copy `workbooks` if it is a grid in which the header
   must be found. Unpacking, column names and column types are done for you. The function must:

   - check the limits before it loads the rows, with the `check_shape` and `check_unpacked_size` that `parquet` calls;
   - add a note "Read as ...";
   - raise `unreadable(...)`, imported from `creditgate.files.context`, for a damaged file. If the rows are read
     lazily, damage shows only later. `parquet.explain_parquet_damage` shows how to catch that.

2. In `formats`, add the bytes that such a file starts with, and a branch in `open_table`. Take the format out of
   `_UNSUPPORTED_SIGNATURES` if it is there. A text format gets its branch in `_read_text`, and is given lines, as
   `json_lines` is. If the format is a zip archive inside, as xlsx is, name one of its members in
   `archives._DOCUMENT_MEMBERS` so that it stays packed, and test for it before the workbooks in `open_table`.
3. Name it in `context.SUPPORTED_FORMATS`, in the help text in `cli.options`, in the docstring of
   `datasets.routes.upload_dataset`, and in docs/files.md.
4. Add a test to tests/files/test_reading.py, that it gives the same table as the other formats.
"""
